"""The map shows the ratings' own correlations, and what comes from Σ says so."""

import numpy as np
import pandas as pd
import pytest
from support import EXPORTS, SURVEY

import ebmc_cli
from ebmc_cli.api.model import contents
from ebmc_cli.evaluation.correlations import CorrelationMap


@pytest.mark.filterwarnings("ignore:paper assumes")
@pytest.mark.parametrize("method", ["full", "factor", "paper"])
def test_the_map_is_near_pearsons_and_keeps_a_theme_together(method):
    mapped = CorrelationMap.of(contents(ebmc_cli.fit(SURVEY, method=method)), 30)
    pearson = pd.read_csv(SURVEY)[mapped.labels].corr()
    assert mapped.matrix == pytest.approx(pearson.to_numpy(), abs=0.15)
    workload = ["Workload is manageable", "Time for breaks", "Often work late", "Feel worn out"]
    assert np.ptp([mapped.labels.index(label) for label in workload]) == 3


def test_the_plot_and_inspect_label_sigma_as_noise_free(ebmc, tmp_path):
    pytest.importorskip("matplotlib")
    ebmc("fit", SURVEY)
    assert "Σ (noise-free)" in ebmc("inspect", "--plot", "p.svg").out
    drawn = (tmp_path / "p.svg").read_text(encoding="utf-8")
    assert drawn.count(">Pay is fair<") == 2
    assert "Noise-free correlations" in drawn
    ebmc("fit", EXPORTS / "pure-noise.csv")
    assert "is zero" in ebmc("inspect", "--plot", "p.svg").out
    assert "Σ is zero" in (tmp_path / "p.svg").read_text(encoding="utf-8")

"""Columns in different units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import Recorder, fit_method, low_rank, ratings_of

import ebmc_cli
from ebmc_cli.data.columns import Scales


def survey(tops, users=400):
    """Each column holds whole numbers from 1 to its top."""
    y = low_rank(users, len(tops), 2, observed=0.8)[1]
    shares = (y / np.nanstd(y, axis=0) / 4 + 0.5).clip(0.001, 0.999)
    return np.ceil(shares * tops)


def changed(y, column, shift=0.0, scale=1.0):
    y = y.copy()
    y[:, column] = y[:, column] * scale + shift
    return y


ONE_SCALE = survey([5] * 10)


@pytest.mark.parametrize(
    ("y", "differ"),
    [
        (ONE_SCALE, False),
        (np.column_stack([ONE_SCALE, 5 - (np.arange(400) == 0)]), False),
        (low_rank(300, 50, 1)[1], False),
        (low_rank(60, 300, 2, observed=0.1)[1], False),
        (changed(ONE_SCALE, 0, scale=10), True),
        (changed(ONE_SCALE, 0, shift=3, scale=0.01), True),
        (changed(ONE_SCALE, 0, shift=2000), True),
        (survey([5] * 5 + [7] * 5), True),
        (survey([5] * 9 + [2]), True),
    ],
)
def test_different_scales_are_told_from_one(y, differ):
    assert Scales.of(ratings_of(y)).differ == differ


@pytest.mark.parametrize("shape", [(400, 15), (30, 60)])
def test_each_column_keeps_its_unit_and_its_range(shape):
    truth, y = low_rank(*shape, 2, noise=0.2, observed=0.8)
    generator, fills = np.random.default_rng(0), []
    for _ in range(2):
        units = 10 ** generator.uniform(-4, 6, shape[1])
        model = ebmc_cli.fit((y + 7) * units)
        assert model.method == "full"
        fills.append(model.complete() / units - 7)
    assert_allclose(*fills, atol=1e-6)
    assert np.linalg.norm(fills[0] - truth) < 0.3 * np.linalg.norm(truth)
    assert (fills[0] > np.nanmin(y, axis=0) - 1e-9).all()
    assert (fills[0] < np.nanmax(y, axis=0) + 1e-9).all()
    assert min(found.correlation for found in model.similar(units.argmin(), top=2)) > 0.5


def test_ranges_survive_saving_and_a_warm_start(tmp_path):
    y = changed(ONE_SCALE, 0, shift=50, scale=100)
    model = ebmc_cli.fit(y)
    model.save(tmp_path / "model")
    opened = ebmc_cli.load(tmp_path / "model")
    assert_allclose(opened.complete(), model.complete())
    (found,) = opened.predict(0, 1, level=0.9999)
    assert (found.lower, found.upper) == (1, 5)
    assert_allclose(ebmc_cli.fit(y, warm_start=opened).complete(), model.complete(), rtol=0.05)


def test_auto_warns_when_it_cannot_afford_a_scale_per_item(monkeypatch):
    monkeypatch.setattr("ebmc_cli.methods.auto.OWN_SCALE_OPERATIONS", 0)
    reporter = Recorder()
    fit_method(ratings_of(changed(low_rank(20, 700, 2)[1], 0, scale=1e3)), "auto", reporter)
    assert "different scales" in reporter.warnings[0]

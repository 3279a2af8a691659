"""Rubin's rules, against `pool.scalar` of R's mice 3.15."""

import numpy as np
import pytest
from scipy import stats

from ebmc_cli import EbmcError, pool

ESTIMATES, VARIANCES = [1.2, 0.9, 1.5, 1.1, 1.35], [0.04, 0.05, 0.045, 0.06, 0.05]


@pytest.mark.parametrize(
    ("dof", "expected"),
    [
        (None, [1.21, 0.3355592347, 12.53783474, 0.6208453385]),
        (20, [1.21, 0.3355592347, 4.86383191, 0.6755072633]),
    ],
)
def test_the_figures_are_those_of_mice(dof, expected):
    found = pool(ESTIMATES, VARIANCES, dof)
    assert [*found[:3], found.missing_information] == pytest.approx(expected)
    assert (found.lower, found.upper) == pytest.approx(
        stats.t.interval(0.95, expected[2], *expected[:2])
    )
    assert found.p_value == pytest.approx(2 * stats.t.sf(expected[0] / expected[1], expected[2]))


def test_each_coefficient_is_pooled_by_itself_and_equal_draws_add_no_variance():
    found = pool(np.column_stack([ESTIMATES, [2.0] * 5]), np.column_stack([VARIANCES, [0.25] * 5]))
    assert found.std_error == pytest.approx([0.3355592347, 0.5])
    assert found.upper[1] == pytest.approx(2 + 1.959964 * 0.5)


@pytest.mark.parametrize(
    ("estimates", "variances"), [([1], [1]), ([1, 2], [1]), ([np.nan, 1], [1, 1])]
)
def test_what_cannot_be_pooled_is_refused(estimates, variances):
    with pytest.raises(EbmcError):
        pool(estimates, variances)

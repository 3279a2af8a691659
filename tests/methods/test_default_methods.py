"""`full`, `factor`, and `auto`'s choice between them."""

import numpy as np
import pyarrow as pa
import pytest
from algebra_support import error
from numpy.testing import assert_allclose
from scipy import stats
from support import Recorder, completed, fit_method, low_rank, ratings_of

import ebmc_cli
from ebmc_cli.evaluation.simulation import Simulation

both = pytest.mark.parametrize("method", ["full", "factor"])


def test_table_1_without_being_told_the_rank_or_the_noise():
    figures = []
    for seed in range(20):
        truth, y = low_rank(1000, 100, 10, seed=seed)
        model = ebmc_cli.fit(y)
        estimate, unseen = model.complete(), np.isnan(y)
        figures.append(
            (error(estimate, truth), error(estimate[unseen], truth[unseen]), model.sigma2)
        )
    error1, error2, sigma2 = np.mean(figures, axis=0)
    assert error1 <= 0.165
    assert error2 <= 0.175
    assert sigma2 == pytest.approx(1, rel=0.1)


@pytest.mark.filterwarnings("ignore:.*the model does not know")
def test_weak_factors_survive_in_sparse_ratings():
    errors = []
    for seed in range(3):
        simulation = Simulation(1000, 100, 10, noise=1, observed=0.1, seed=seed)
        y, cells = pa.concat_tables(simulation.ratings()), pa.concat_tables(simulation.truth())
        models = ebmc_cli.fit(y), ebmc_cli.fit(y, method="paper", sigma2_init=1)
        found = (model.predict_pairs(cells)["prediction"].to_numpy() for model in models)
        errors.append([error(estimate, cells["rating"].to_numpy()) for estimate in found])
    default, paper = np.mean(errors, axis=0)
    assert default < 0.97 * paper


@both
def test_comes_close_to_an_oracle_that_knows_the_covariance(each_kernel, method):
    truth, y = low_rank(600, 30, 3, noise=0.5)
    covariance = truth.T @ truth / len(truth)
    oracle = [
        covariance[:, seen]
        @ np.linalg.solve(covariance[seen][:, seen] + np.eye(seen.sum()) / 2, row[seen])
        for row, seen in zip(y, ~np.isnan(y), strict=True)
    ]
    ratings = ratings_of(y)
    fit = fit_method(ratings, method)
    assert error(completed(fit, ratings), truth) < 1.07 * error(np.array(oracle), truth)
    assert fit.sigma2 == pytest.approx(0.5, rel=0.1)
    assert fit.history.converged


@both
@pytest.mark.parametrize(("shift", "scale"), [(1000, 1), (-3, 250), (0, 1e-6)])
def test_shifting_and_rescaling_changes_nothing_else(method, shift, scale):
    y = low_rank(300, 25, 3)[1]
    plain, moved = (ebmc_cli.fit(z, method=method) for z in (y, shift + scale * y))
    assert moved.iterations == plain.iterations
    assert_allclose((moved.complete() - shift) / scale, plain.complete(), atol=1e-6)
    assert moved.sigma2 == pytest.approx(scale**2 * plain.sigma2, rel=1e-6)
    assert (moved.predict(3)[0].lower - shift) / scale == pytest.approx(plain.predict(3)[0].lower)


@both
def test_intervals_hold_for_calm_and_for_erratic_users(method):
    generator = np.random.default_rng(0)
    sizes = np.sqrt(8 / generator.chisquare(8, (1500, 1)))
    everything = low_rank(1500, 60, 3)[0] + sizes * generator.normal(size=(1500, 60))
    y = np.where(generator.random(everything.shape) < 0.6, everything, np.nan)
    table = ebmc_cli.fit(y, method=method).predict_pairs(np.argwhere(np.isnan(y)))
    users, actual = np.nonzero(np.isnan(y))[0], everything[np.isnan(y)]
    covered = (table["lower"].to_numpy() <= actual) & (actual <= table["upper"].to_numpy())
    calm, erratic = np.quantile(sizes, [0.2, 0.8])
    assert 0.885 < covered.mean() < 0.915
    assert covered[sizes[users, 0] < calm].mean() < 0.96
    assert covered[sizes[users, 0] > erratic].mean() > 0.84


def test_full_logs_the_student_likelihood_of_its_model_and_finds_the_tails():
    generator = np.random.default_rng(0)
    y = low_rank(1500, 8, 2, observed=0.8)[1] * np.sqrt(5 / generator.chisquare(5, (1500, 1))) + 3
    fit = fit_method(ratings_of(y), "full")
    means, matrix, dof = fit.predictor.means, fit.predictor.scale_matrix, fit.predictor.dof
    expected = sum(
        stats.multivariate_t(means[seen], matrix[seen][:, seen], dof).logpdf(row[seen])
        for row, seen in zip(y, ~np.isnan(y), strict=True)
    )
    assert fit.history.log[-1].log_likelihood == pytest.approx(expected, rel=1e-9)
    assert 4 <= dof <= 6
    assert np.linalg.eigvalsh(fit.predictor.covariance).min() > -1e-12


@pytest.mark.parametrize("rank", [2, 9])
def test_both_find_the_rank(rank):
    ratings = ratings_of(low_rank(900, 70, rank)[1])
    assert fit_method(ratings, "full").details["rank"] == rank
    assert rank <= fit_method(ratings, "factor").details["rank"] <= rank + 4


def test_factor_adds_factors_when_it_starts_with_too_few(monkeypatch):
    monkeypatch.setattr("ebmc_cli.methods.factor.start.first_rank", lambda ratings: 3)
    truth, y = low_rank(400, 150, 10)
    ratings = ratings_of(y)
    fit = fit_method(ratings, "factor")
    assert fit.details["rank"] >= 10
    assert error(completed(fit, ratings), truth) < 0.18


def test_factor_learns_from_who_rated_what():
    """Two clubs rate mostly their own items, and like them. So the items place a newcomer."""
    generator = np.random.default_rng(0)
    same = generator.integers(2, size=(600, 1)) == np.arange(300) % 2
    everything = 2.0 * same + generator.normal(size=same.shape)
    y = np.where(generator.random(same.shape) < np.where(same, 0.1, 0.01), everything, np.nan)
    model = ebmc_cli.fit(y, method="factor")
    newcomer = np.full((1, 300), np.nan)
    newcomer[0, :30:2] = np.nanmean(y[:, :30:2], axis=0)
    table = model.predict_new(newcomer, top=None).to_pydict()
    even, predictions = np.array(table["item"], int) % 2 == 0, np.array(table["prediction"])
    assert predictions[even].mean() - predictions[~even].mean() > 1


@pytest.mark.parametrize(
    ("shape", "observed", "expected"),
    [((600, 30), 0.5, "full"), ((20, 5), 0.5, "full"), ((60, 300), 0.1, "factor")],
)
def test_auto_says_which_and_why(shape, observed, expected):
    reporter = Recorder()
    fit_method(ratings_of(low_rank(*shape, 2, observed=observed)[1]), "auto", reporter)
    (note,) = reporter.notes
    assert note.startswith(f"Method: {expected}, because ")


@both
def test_noiseless_ratings_are_fitted_without_breaking_down(method):
    truth, y = low_rank(300, 20, 2, noise=0)
    assert error(ebmc_cli.fit(y, method=method).complete(), truth) < 0.03


@pytest.mark.parametrize(("method", "advice"), [("auto", "choose another"), ("full", "leave out")])
def test_the_advice_after_a_breakdown_fits_the_method_that_was_asked_for(
    monkeypatch, method, advice
):
    def break_down(job):
        raise np.linalg.LinAlgError("Singular matrix")

    monkeypatch.setattr("ebmc_cli.methods.full.fit.fit", break_down)
    with pytest.raises(ebmc_cli.EbmcError, match=f"full broke down.*{advice} method="):
        ebmc_cli.fit(low_rank(60, 5, 2)[1], method=method)

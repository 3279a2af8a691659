"""The mixture's E-step, its fit and its predictions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.stats import multivariate_normal
from support import Recorder, low_rank, ratings_of

import ebmc_cli
from ebmc_cli.data.block import grid
from ebmc_cli.data.ratings import ItemRoles
from ebmc_cli.engine.executor import ThreadExecutor
from ebmc_cli.methods.base import Job
from ebmc_cli.methods.mixture.fit import fit
from ebmc_cli.methods.mixture.gaussians import DenseRows, Gaussians
from ebmc_cli.methods.mixture.predictor import MixturePredictor
from ebmc_cli.methods.mixture.stacking import stack
from ebmc_cli.methods.settings import Settings


class Steps(Recorder):
    def progress(self, done, total):
        self.notes.append((done, total))


def fitted(y, groups=None, threads=1, reporter=None):
    ratings = ratings_of(y)
    if groups:
        ratings = replace(
            ratings, item_roles=ItemRoles(np.array(groups), np.ones(len(groups), bool))
        )
    job = Job(
        ratings, Settings("mixture"), ThreadExecutor(ratings, threads), reporter or Recorder()
    )
    return fit(job), ratings.block(0, len(y))


def curve(rows=600):
    random = np.random.default_rng(0)
    x = random.normal(size=rows)
    table = np.column_stack(
        [x, x**2 + 0.2 * random.normal(size=rows), np.eye(3)[(x > 0) + 1 * (x > 1)]]
    )
    y = table.copy()
    y[::5, 1] = y[1::5, 2:] = np.nan
    return table, y


@pytest.mark.parametrize("sparse", [0, 1])
def test_the_e_step_is_the_textbooks(monkeypatch, sparse):
    monkeypatch.setattr("ebmc_cli.methods.mixture.gaussians.SPARSE", sparse)
    random = np.random.default_rng(0)
    roots = random.normal(size=(30, 5, 9))
    mixture = Gaussians(np.full(30, 1 / 30), random.normal(size=(30, 5)), roots @ roots.mT)
    rows = DenseRows(np.array([[1, np.nan, 2, np.nan, 0.5], [np.nan] * 5]))
    logs, fills = mixture.condition(rows)
    mean, matrix, given, blank = mixture.means[-1], mixture.covariances[-1], [0, 2, 4], [1, 3]
    inner, values = matrix[given][:, given], rows.table[0, given]
    slopes = np.linalg.solve(inner, matrix[given][:, blank]).T
    left = matrix[blank][:, blank] - slopes @ matrix[given][:, blank]
    density = multivariate_normal(mean[given], inner).logpdf(values) + 1.5 * np.log(2 * np.pi)
    assert_allclose(logs[-1], np.log(1 / 30) + np.array([density, 0]))
    assert_allclose(fills[-1], np.r_[mean[blank] + slopes @ (values - mean[given]), mean])
    assert_allclose(mixture.variances(rows)[-1, :2], np.diag(left))
    assert_allclose(mixture.blank_covariances(rows, np.array([29, 0]))[-1][blank][:, blank], left)


def test_a_curve_and_a_category_are_followed_whatever_the_threads():
    table, y = curve()
    reporter = Steps()
    result, block = fitted(y, [-1, -1, 0, 0, 0], reporter=reporter)
    steps = [note for note in reporter.notes if isinstance(note, tuple)]
    assert steps == sorted(steps)
    assert steps[-1][0] == steps[-1][1]
    copy = MixturePredictor(**fitted(y, [-1, -1, 0, 0, 0], threads=3)[0].predictor.arrays())
    assert copy.is_sound()
    filled = result.predictor.user_vectors(block, np.arange(len(y)))
    assert_array_equal(copy.user_vectors(block, np.arange(len(y))), filled)
    assert np.std(filled[::5, 1] - table[::5, 1]) < 0.4
    assert_allclose(filled[:, 2:].sum(axis=1), 1)
    assert np.mean(filled[1::5, 2:].argmax(axis=1) == table[1::5, 2:].argmax(axis=1)) > 0.9


@pytest.mark.parametrize("is_noise", [False, True])
def test_complete_picks_it_only_where_it_gains_and_states_its_true_error(ebmc, is_noise):
    table, y = (part[:, :2] for part in curve(1500))
    if is_noise:
        y = np.where(
            np.isnan(y), np.nan, table := np.random.default_rng(1).exponential(size=y.shape)
        )
    pd.DataFrame(y, columns=["x", "y"]).to_csv("in.csv", index=False)
    done = ebmc("complete", "in.csv", "-o", "out.csv", "--fill", "y")
    assert ("Method: mixture" in done.err, "no better" in done.out) == (not is_noise, is_noise)
    stated = float(done.out.partition("off by ")[2].split()[0])
    errors = (pd.read_csv("out.csv").to_numpy() - table)[np.isnan(y)]
    assert stated == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.25)


def test_a_saved_mixture_fills_new_rows_with_intervals_and_level_probabilities(tmp_path):
    table, y = (part[:, :2] for part in curve(1200))
    table[:, 1], y[:, 1] = (part[:, 1].round().clip(0, 4) for part in (table, y))
    ebmc_cli.fit(y[:600], method="mixture", output=tmp_path / "model")
    model, hidden = ebmc_cli.load(tmp_path / "model"), np.isnan(y[600:, 1])
    new = model.predict_new(y[600:], top=None, probabilities=True).to_pandas()
    truth = table[600:, 1][hidden]
    assert np.sqrt(np.mean((new.prediction - truth) ** 2)) < 0.45 * truth.std()
    assert ((new.lower <= truth) & (truth <= new.upper)).mean() > 0.8
    probabilities = new.filter(regex=r"^p.?\d").to_numpy()
    assert (probabilities.argmax(axis=1) == truth).mean() > 0.7
    with pytest.raises(ebmc_cli.EbmcError, match="takes the given answers as exact"):
        ebmc_cli.complete(y, model=model, denoise=True)


@pytest.mark.parametrize(
    "y",
    [
        np.array([[1, np.nan], [np.nan, 2]]),
        np.array([[1.0], [2.5], [4.0]]),
        np.arange(50.0)[:, None],
        np.where(np.eye(12), np.nan, 3.0),
        np.column_stack([np.arange(40.0), np.r_[5, np.full(39, np.nan)]]),
        np.tile(np.arange(100.0)[:, None] ** 0.5, 3) * [1e-9, 1, 1e12],
        low_rank(15, 40, 2)[1],
    ],
)
def test_awkward_tables_get_fills_inside_their_range(y):
    result, block = fitted(y)
    empty = block.select(block.rows() > 0)
    filled = result.predictor.user_vectors(empty, np.arange(len(y)))
    assert ((filled >= np.nanmin(y, axis=0)) & (filled <= np.nanmax(y, axis=0))).all()
    cells = grid(len(y), np.arange(y.shape[1] + 1))
    assert np.isfinite(result.predictor.spread(empty, cells).scale).all()
    assert result.predictor.is_sound()


def test_the_stacking_weights_are_the_best_on_the_simplex():
    errors = (
        np.random.default_rng(0).normal(size=(300, 4)) @ np.triu(np.ones((4, 4))) * [2, 1, 1, 1]
    )
    gram = errors.T @ errors / 300
    simplex = {"bounds": [(0, 1)] * 4, "constraints": {"type": "eq", "fun": lambda w: w.sum() - 1}}
    best = minimize(lambda w: w @ gram @ w, np.full(4, 0.25), tol=1e-12, **simplex).x
    assert_allclose(stack(errors, np.zeros(300, int), 1)[0], best, atol=1e-5)

import math
import os
import tracemalloc
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from scipy import stats
from support import snapshot

from ebmc_cli.errors import EbmcError
from ebmc_cli.evaluation import simulation
from ebmc_cli.evaluation.simulation import Simulation

SMALL = Simulation(users=300, items=40, rank=3, noise=4.0, observed=0.5)
SCHEMA = pa.schema({"user": pa.int64(), "item": pa.int64(), "rating": pa.float64()})


def entries(tables, n_items):
    table = pa.concat_tables(tables)
    assert table.schema == SCHEMA
    users, items, values = (column.to_numpy() for column in table.columns)
    assert items.min() >= 1
    assert items.max() <= n_items
    return (users - 1) * n_items + items - 1, values


@pytest.mark.parametrize("block", [7, 1000, 1 << 18])
@pytest.mark.parametrize("observed", [0.0001, 0.03, 0.1, 0.5, 0.999, 1.0])
def test_noiseless_ratings_are_an_exact_count_of_distinct_true_cells(monkeypatch, block, observed):
    _, truth = entries(SMALL.truth(), 40)
    monkeypatch.setattr(simulation, "BLOCK_ENTRIES", block)
    cells, values = entries(replace(SMALL, noise=0.0, observed=observed).ratings(), 40)
    assert len(cells) == round(observed * 12_000)
    assert (np.diff(cells, prepend=-1) > 0).all()
    np.testing.assert_allclose(values, truth[cells], atol=1e-12)


def test_truth_has_the_rank_and_ratings_have_the_noise():
    every, truth = entries(SMALL.truth(), 40)
    assert every.tolist() == list(range(12_000))
    assert np.linalg.matrix_rank(truth.reshape(300, 40)) == 3
    cells, values = entries(SMALL.ratings(), 40)
    assert stats.kstest(values - truth[cells], stats.norm(0, 2).cdf).pvalue > 0.01


def test_the_seed_decides_everything():
    def drawn(seed):
        return pa.concat_tables(replace(SMALL, seed=seed).ratings())

    assert drawn(1).equals(drawn(1))
    assert not drawn(1).equals(drawn(2))


def test_every_set_of_cells_is_equally_likely_across_blocks(monkeypatch):
    monkeypatch.setattr(simulation, "BLOCK_ENTRIES", 1)
    drawn = [entries(Simulation(3, 2, 1, 0, 1 / 3, seed).ratings(), 2)[0] for seed in range(600)]
    _, counts = np.unique(drawn, axis=0, return_counts=True)
    assert len(counts) == math.comb(6, 2)
    assert stats.chisquare(counts).pvalue > 0.01


def test_a_huge_sparse_matrix_takes_little_memory():
    tracemalloc.start()
    count = sum(map(len, Simulation(1_000_000, 100_000, 2, 1.0, 2e-5).ratings()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 2_000_000
    assert peak < 40e6


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("users", [0, 2**31]),
        ("items", [-1, 10**30]),
        ("rank", [0, 41]),
        ("noise", [-1, math.nan, math.inf]),
        ("observed", [0, 1e-9, 50, math.nan]),
        ("seed", [-1]),
    ],
)
def test_a_bad_setting_is_refused_by_its_name(name, values):
    for value in values:
        with pytest.raises(EbmcError, match=f"^{name}="):
            replace(SMALL, **{name: value})


TINY = ("simulate", "--users", 30, "--items", 10, "--rank", 2)


@pytest.mark.parametrize("name", ["r.csv", "r.parquet", "r.json"])
def test_simulate_replaces_its_own_files(ebmc, tmp_path, name):
    (tmp_path / name).touch()
    contents = []
    for seed in (1, 2, 1):
        ebmc(*TINY, "-o", name, "--truth", "t.csv", "--seed", seed)
        contents.append((tmp_path / name).read_bytes())
    assert contents[0] == contents[2] != contents[1]
    assert (tmp_path / "t.csv").read_text().startswith("user,item,rating\n1,1,")
    # Without its record, as from an older release, the same command still loses nothing.
    os.remove(f".{name}.simulated")
    ebmc(*TINY, "-o", name, "--seed", 1)


def test_simulate_leaves_other_ratings_alone(ebmc, tmp_path):
    ebmc(*TINY, "-o", "own.csv", "--truth", "edited.csv")
    (tmp_path / "real.csv").write_text("user,item,rating\n1,1,4.5\n")
    with (tmp_path / "edited.csv").open("a") as file:
        file.write("31,1,4.5\n")
    before = snapshot(tmp_path)
    for words in ("real.csv", "edited.csv", "own.csv --truth real.csv", "new.csv --truth real.csv"):
        assert "left alone" in ebmc(*TINY, "--seed", 1, "-o", *words.split(), status=2).err
        assert snapshot(tmp_path) == before

"""Write generated ratings with long-tailed counts, in shuffled order.

    python benchmarks/generated.py FILE USERS ITEMS RATINGS RANK [--even] [--seed N]

A rating is 3, plus a bias for the user and for the item (sd 0.4 each), plus factors of total
variance 0.5, plus noise of sd 0.8. Activity and popularity are log-normal, or even with --even.
"""

import argparse
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

CHUNK = 1 << 20


def distinct_cells(
    generator: np.random.Generator, shape: tuple[int, int], count: int, even: bool
) -> np.ndarray:
    weights = [
        generator.lognormal(0, 0 if even else sd, n)
        for n, sd in zip(shape, (1.0, 1.4), strict=True)
    ]
    cells = np.empty(0, np.int64)
    while len(cells) < count:
        size = int(1.3 * (count - len(cells))) + 1000
        users, items = (
            np.repeat(np.arange(len(w)), generator.multinomial(size, w / w.sum())) for w in weights
        )
        generator.shuffle(items)
        cells = np.concatenate([cells, users * shape[1] + items])
        cells.sort()
        cells = cells[np.append(True, cells[1:] != cells[:-1])]
    generator.shuffle(cells)
    return cells[:count]


def write(
    path: Path, shape: tuple[int, int], count: int, rank: int, even: bool = False, seed: int = 0
) -> None:
    generator = np.random.default_rng(seed)
    cells = distinct_cells(generator, shape, count, even)
    factors = [
        generator.normal(0, (0.5 / rank) ** 0.25, (n, rank)).astype(np.float32) for n in shape
    ]
    biases = [generator.normal(0, 0.4, n) for n in shape]
    schema = pa.schema({"user": pa.int64(), "item": pa.int64(), "rating": pa.float64()})
    with pq.ParquetWriter(path, schema, use_dictionary=["item"]) as writer:
        for start in range(0, count, CHUNK):
            users, items = np.divmod(cells[start : start + CHUNK], shape[1])
            ratings = 3 + biases[0][users] + biases[1][items] + generator.normal(0, 0.8, len(users))
            ratings += np.einsum("ij,ij->i", factors[0][users], factors[1][items])
            writer.write_table(pa.table([users, items, ratings.round(2)], schema))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path)
    for name in ("users", "items", "ratings", "rank"):
        parser.add_argument(name, type=int)
    parser.add_argument("--even", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    write(given.file, (given.users, given.items), given.ratings, given.rank, given.even, given.seed)

"""The peers for tables, run through R. Results are kept in results/peers, by their input.

Delete that folder to time the peers again.
"""

import hashlib
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from harness import HERE
from table_cases import Table

CACHE = HERE / "results" / "peers"


class Filled(NamedTuple):
    tables: np.ndarray  # draws × rows × columns
    seconds: float


def run(peer: str, tables: list[Table], draws: int = 1) -> list[Filled]:
    """`peer` is forest or cart."""
    CACHE.mkdir(parents=True, exist_ok=True)
    files = [_written(table, f"{peer}-{draws}") for table in tables]
    if new := [file for file in files if not Path(f"{file}.seconds").exists()]:
        subprocess.run(["Rscript", HERE / "table_peers.R", peer, str(draws), *new], check=True)
    return [_read(file, draws) for file in files]


def _written(table: Table, prefix: str) -> Path:
    file = CACHE / f"{prefix}-{hashlib.sha1(table.blanks.tobytes()).hexdigest()[:16]}.csv"
    if not file.exists():
        frame = pd.DataFrame(table.blanks).add_prefix("v")
        for name in frame.columns[table.categorical]:
            frame[name] = frame[name].map("c{:.0f}".format, na_action="ignore")
        frame.to_csv(file, index=False)
    return file


def _read(file: Path, draws: int) -> Filled:
    frame = pd.read_csv(f"{file}.filled")
    for name in frame.select_dtypes(exclude="number"):
        frame[name] = frame[name].str[1:]
    tables = frame.to_numpy(float).reshape(draws, -1, frame.shape[1])
    return Filled(tables, float(Path(f"{file}.seconds").read_text()))

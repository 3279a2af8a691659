"""Run the README's main job on the C kernel, and compare its answers with the NumPy kernel's.

This fails if the ebmc that Python finds has no C kernel. Usage: main_job.py
"""

import csv
import io
import os
import subprocess
import sys
import tempfile
from pathlib import Path

SAMPLE = Path(__file__).resolve().parent.parent / "sample_data" / "ratings.parquet"


def answers(choice: str, expected_kernel: str) -> list[tuple[str, float]]:
    """Fit the sample, and return the items and predictions that one user is given."""
    with tempfile.TemporaryDirectory() as folder:

        def ebmc(*words: str) -> str:
            return subprocess.check_output(
                [sys.executable, "-m", "ebmc_cli", *words],
                cwd=folder,
                env=os.environ | {"EBMC_KERNEL": choice},
                encoding="utf-8",
            )

        version = ebmc("--version").strip()
        print(version, flush=True)
        if f"kernel: {expected_kernel}" not in version:
            sys.exit(f"The {expected_kernel} kernel did not load.")
        ebmc("fit", str(SAMPLE), "--quiet")
        tables = [
            ebmc(*command.split(), "--user", "42", "--format", "csv")
            for command in ("predict --item 7", "recommend --top 3")
        ]
    rows = [row for table in tables for row in csv.DictReader(io.StringIO(table))]
    return [(row["item"], float(row["prediction"])) for row in rows]


if __name__ == "__main__":
    found, expected = answers("", "C"), answers("numpy", "NumPy")
    agree = len(found) == 4 and all(
        item == other and abs(value - due) < 1e-3
        for (item, value), (other, due) in zip(found, expected, strict=True)
    )
    if not agree:
        sys.exit(f"The C kernel answered {found}, and the NumPy kernel {expected}.")
    print(f"Both kernels answered {found}.")

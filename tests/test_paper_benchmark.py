import csv
import importlib
import subprocess
import sys

import pytest
from support import ROOT

BENCHMARKS = ROOT / "benchmarks"
SWEEPS = {"rows", "square", "rank", "observed", "noise", "sigma2-init"}


def run_quick(folder, *options):
    pytest.importorskip("matplotlib")
    command = [sys.executable, BENCHMARKS / "paper.py", "--quick", "--output", folder, *options]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, done.stderr
    with (folder / "paper.csv").open(encoding="utf-8") as file:
        return done.stdout, list(csv.DictReader(file))


def test_quick_mode_makes_every_table_and_plot(tmp_path):
    printed, fits = run_quick(tmp_path)
    assert printed == (tmp_path / "paper.md").read_text("utf-8")
    assert "Where a rival beats `auto` by more than 2%" in printed
    assert {fit["part"] for fit in fits if fit["method"] == "auto"} == {"table1", *SWEEPS}
    errors = [float(fit["error2"]) for fit in fits if fit["part"] == "table1"]
    assert len(errors) == 10
    assert 0.1 < min(errors) <= max(errors) < 1
    for name in SWEEPS:
        assert (tmp_path / f"paper-{name}.png").read_bytes().startswith(b"\x89PNG")


def test_parts_methods_and_the_cap_narrow_the_run(tmp_path):
    _, fits = run_quick(tmp_path, "--parts", "rank", "--methods", "optspace", "--cap", "0")
    assert {(fit["part"], fit["method"], fit["seed"]) for fit in fits} == {
        ("rank", "optspace", "0")
    }


def test_a_defeat_takes_over_two_percent_on_the_same_matrices(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    tables, trials = map(importlib.import_module, ("paper_tables", "paper_trials"))
    errors = {"auto": [1, 3], "paper": [0.99, 2.97], "optspace": [0.97, 2.9], "svt": [1.5, None]}
    fits = {
        method: [trials.Trial(0, {"error2": value} if value else {}, 1.0, "") for value in values]
        for method, values in errors.items()
    }
    rows = tables.defeats([trials.Point("rank", 5, fits)]).splitlines()[2:]
    assert rows == ["| rank | 5 | error2 | `optspace` | 1.9350 | 2.0000 | 3.2% | 2 |"]

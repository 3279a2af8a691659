"""A fit replaces a model, however damaged, and nothing that is not one."""

import json
import shutil

import pytest
from support import INPUTS, snapshot

import ebmc_cli

OLD = INPUTS / "clean.csv"


def rewrite(folder, change):
    manifest = folder / "model.json"
    manifest.write_text(change(manifest.read_text()))


DAMAGE = {
    "no manifest": lambda folder: (folder / "model.json").unlink(),
    "empty manifest": lambda folder: rewrite(folder, lambda text: ""),
    "half a manifest": lambda folder: rewrite(folder, lambda text: text[:200]),
    "zeros": lambda folder: rewrite(folder, lambda text: "\0" * len(text)),
    "a list": lambda folder: rewrite(folder, lambda text: "[]"),
    "no files": lambda folder: rewrite(
        folder, lambda text: json.dumps(json.loads(text) | {"files": {}})
    ),
    "a misspelt file": lambda folder: rewrite(
        folder, lambda text: text.replace("arrays/ratings", "arrays/ratinks")
    ),
    "no arrays": lambda folder: shutil.rmtree(folder / "arrays"),
    "a short array": lambda folder: (folder / "arrays/ratings.npy").write_bytes(b"x"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_fit_replaces_a_damaged_model_and_keeps_the_users_files(ebmc, tmp_path, damage):
    folder = tmp_path / "ebmc-model"
    ebmc("fit", OLD, "--method", "factor", "--max-iter", 2)
    (folder / "notes.txt").write_text("mine")
    DAMAGE[damage](folder)
    assert "fit" in ebmc("inspect", status=2).err
    ebmc("fit", OLD, "--method", "paper")
    assert ebmc_cli.load(folder).method == "paper"
    listed = json.loads((folder / "model.json").read_text())["files"]
    assert {name.as_posix() for name in snapshot(folder)} == {"model.json", "notes.txt", *listed}


@pytest.mark.parametrize("length", [None, 100])
def test_a_newer_format_is_kept_even_if_damaged(ebmc, tmp_path, length):
    ebmc("fit", OLD)
    newer = '"format_version": 9'
    rewrite(tmp_path / "ebmc-model", lambda t: t.replace('"format_version": ', newer)[:length])
    before = snapshot(tmp_path)
    assert "Upgrade ebmc" in ebmc("fit", OLD, status=2).err
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(
    "files",
    [
        {"model.json": '{"format_version": 1, "files": {"weights.bin": {}}}', "weights.bin": "w"},
        {"model.json": "{", "items.csv": "item"},
        {"arrays/ratings.npy": "mine", "predictions.parquet": "mine", "covariance.npy": "mine"},
    ],
)
def test_a_folder_that_only_resembles_a_model_is_kept(ebmc, tmp_path, files):
    (tmp_path / "work" / "arrays").mkdir(parents=True)
    for name, text in files.items():
        (tmp_path / "work" / name).write_text(text)
    before = snapshot(tmp_path)
    assert "not a model" in ebmc("fit", OLD, "-o", "work", status=2).err
    assert snapshot(tmp_path) == before

"""List the names that scripts can depend on. `python surface.py` prints them as JSON.

Each `VERSION.json` is what that release printed, and is never regenerated.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import sys
import tempfile
from pathlib import Path

import typer

import ebmc_cli
from ebmc_cli.cli.app import app

SAMPLE = Path(__file__).parents[2] / "sample_data" / "ratings.parquet"
ASKED = {
    "predict --user": "predict --user 42 -m {model}",
    "predict --all": "predict --all --top 1 -m {model}",
    "predict --pairs": "predict --pairs {sample} -m {model}",
    "predict --new-ratings": "predict --new-ratings {sample} --top 1 -m {model}",
    "evaluate": "evaluate {sample}",
    "compare": "compare {sample} --methods auto,efron-morris",
    "explain": "explain --user 42 --item 7 -m {model}",
    "similar": "similar --item 7 -m {model}",
    "inspect": "inspect {model}",
    "recommend": "recommend --user 42 -m {model}",
    "recommend --all": "recommend --all --top 1 -m {model}",
    "predict --sd": "predict --user 42 --sd --probabilities -m {model}",
    "evaluate --ranking": "evaluate {sample} --ranking",
    "preview": "preview {sample}",
}


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: sorted(flag for one in command.params for flag in one.opts if flag.startswith("-"))
        for name, command in commands.items()
    }


def keys_of(value, path=""):
    if isinstance(value, list):
        return {key for one in value for key in keys_of(one, path)}
    if not isinstance(value, dict):
        return set()
    return {key for name in value for key in {path + name} | keys_of(value[name], f"{path}{name}.")}


def printed(words, **places):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        app([word.format(sample=SAMPLE, **places) for word in words.split()], standalone_mode=False)
    return out.getvalue()


def json_keys():
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "model")
        printed("fit {sample} -q -o {model}", model=model)
        found = {
            name: json.loads(printed(f"{words} -q --format json", model=model))
            for name, words in ASKED.items()
        }
        found["model.json"] = json.loads((model / "model.json").read_text()) | {"files": None}
    return {name: sorted(keys_of(value)) for name, value in found.items()}


def arguments(function):
    """Each as [name, whether it may be given by position, default]."""
    return [
        [one.name, one.kind == one.POSITIONAL_OR_KEYWORD, repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def python_names():
    model = ebmc_cli.fit(SAMPLE)
    members = {name: getattr(model, name) for name in dir(model) if not name.startswith("_")}
    callables = {name: getattr(ebmc_cli, name) for name in ebmc_cli.__all__}
    del callables["Model"]  # Its constructor takes private types.
    callables |= {f"Model.{name}": one for name, one in members.items() if callable(one)}
    explanation = model.explain(42, 7)
    records = [model.predict(42)[0], model.similar(7)[0], explanation, explanation.contributions[0]]
    records += [model.recommend(42)[0], ebmc_cli.preview(SAMPLE)]
    names = {"ebmc_cli": sorted(ebmc_cli.__all__), "Model": sorted(members)}
    names |= {type(one).__name__: [f.name for f in dataclasses.fields(one)] for one in records}
    return names, {name: arguments(one) for name, one in callables.items()}


if __name__ == "__main__":
    names, signatures = python_names()
    surface = {"flags": flags(), "keys": json_keys(), "names": names, "signatures": signatures}
    sections = (
        f' "{title}": {{\n'
        + ",\n".join(f'  "{k}": {json.dumps(v)}' for k, v in part.items())
        + "\n }"
        for title, part in surface.items()
    )
    sys.stdout.write("{\n" + ",\n".join(sections) + "\n}\n")

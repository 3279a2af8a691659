import json
import os
import signal
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

from ebmc_cli.cli.main import run
from ebmc_cli.engine import kernel

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
# A shell starts a background job with Ctrl-C ignored, which the processes under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("EBMC_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set EBMC_DATA to the folder with the Jester and MovieLens splits")
    return Path(folder).resolve()


@pytest.fixture(scope="module", params=["best", "portable", "numpy"])
def each_kernel(request):
    if request.param != "numpy" and not kernel.built:
        pytest.skip("the C kernel is not built")
    kernel.select(request.param)
    yield request.param
    kernel.select(os.environ.get("EBMC_KERNEL", ""))


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def ebmc(tmp_path, monkeypatch, capsys):
    """Run a command in this process, in an empty working directory."""
    monkeypatch.chdir(tmp_path)

    def command(*words, status=0):
        monkeypatch.setattr(sys, "argv", ["ebmc", *map(str, words)])
        with pytest.raises(SystemExit) as ended:
            run()
        result = Result(ended.value.code or 0, *capsys.readouterr())
        assert status is None or result.status == status, result.err
        return result

    return command

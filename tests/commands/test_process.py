"""How the command behaves as a process: pipes, terminals and imports."""

import os
import pty
import re
import subprocess
from contextlib import suppress

import pytest
import typer
from support import EBMC, PYTHON, SAMPLE

from ebmc_cli.cli.app import app


def run(*words, **options):
    return subprocess.run([*EBMC, *map(str, words)], capture_output=True, text=True, **options)


def imported(*words):
    command = [*PYTHON, "-X", "importtime", "-m", "ebmc_cli", *map(str, words)]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in log.splitlines()}


def test_commands_import_only_what_they_use(ebmc):
    assert not imported("--help") & {"numpy", "scipy", "pyarrow"}
    assert imported("fit", SAMPLE) & {"pyarrow", "pandas", "scipy", "pydantic"} == {"pyarrow"}
    for command in ("predict", "recommend"):
        loaded = imported(command, "--user", 42)
        assert loaded & {"numpy", "scipy", "pyarrow", "pydantic"} == {"numpy"}


def test_every_help_has_examples_and_no_python_types(ebmc):
    for command in ("", *typer.main.get_command(app).commands):
        shown = ebmc(*command.split(), "--help").out
        assert f"$ ebmc {command}" in shown
        assert not re.search(r"<[a-z]+[>\[]", shown), command


@pytest.mark.parametrize("words", ["--all", "--all --format json", "--user 42"])
def test_a_closed_pipe_ends_quietly(ebmc, words):
    ebmc("fit", SAMPLE)
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*EBMC, "predict", *words.split()], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


def test_progress_is_for_terminals_only(ebmc):
    piped = run("fit", "-", input=SAMPLE.with_suffix(".csv").read_text(), check=True)
    assert "500 users" in piped.stderr
    assert not {"\x1b", "\r"} & set(piped.stdout + piped.stderr + run("evaluate").stdout)
    assert run("fit", SAMPLE, "--quiet").stderr == ""
    ours, theirs = pty.openpty()
    fit = subprocess.Popen(
        [*EBMC, "fit", SAMPLE], stderr=theirs, env=os.environ | {"TERM": "xterm"}
    )
    os.close(theirs)
    shown = b""
    with suppress(OSError):
        while chunk := os.read(ours, 4096):
            shown += chunk
    os.close(ours)
    assert fit.wait() == 0
    assert b"\x1b[" in shown
    assert b"Reading ratings" in shown


CTRL_C = """
import atexit, os, signal, sys, threading, time
from ebmc_cli.cli.main import run
def press(*ignored):
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(0.2)
def at_import(module, action):
    def hook(event, details):
        if event == "import" and details[0] == module and not done:
            done.append(module)
            action()
    done = []
    sys.addaudithook(hook)
class Finalized:
    __del__ = press
class Named:
    __set_name__ = press
def twice():
    try:
        press()
    finally:
        press()
def in_a_thread():
    from ebmc_cli.data.ratings import Ratings
    block, once = Ratings.block, threading.Lock()
    def pressing(*arguments):
        if threading.current_thread() is not threading.main_thread() and once.acquire(False):
            press()
        return block(*arguments)
    Ratings.block = pressing
exec(sys.argv.pop(1))
run()
"""


@pytest.mark.parametrize(
    "when",
    [
        "at_import('ebmc_cli.cli.interrupts', press)",
        "at_import('typer', press)",
        "at_import('datetime', press)",
        "at_import('numpy.linalg', press)",
        "at_import('pyarrow.lib', press)",
        "at_import('typer', Finalized)",
        "at_import('typer', lambda: type('Owner', (), {'field': Named()}))",
        "at_import('typer', twice)",
        "in_a_thread()",
        "atexit.register(press)",
    ],
)
def test_ctrl_c_never_prints_a_traceback(tmp_path, when):
    command = [*PYTHON, "-c", CTRL_C, when, "fit", SAMPLE, "--seed=0", "--quiet"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr.strip()) == (130, "")
    assert os.listdir(tmp_path) == ["ebmc-model"] * ("atexit" in when)


def test_ctrl_c_before_the_command_is_imported_prints_nothing(tmp_path):
    script = tmp_path / "ebmc"
    hook = "lambda event, of: event == 'open' and '/cli/' in str(of[0]) and signal.raise_signal(2)"
    script.write_text(f"import signal, sys\nsys.addaudithook({hook})\nimport ebmc_cli.cli.main\n")
    done = subprocess.run([*PYTHON, script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (-2, "")


def test_version_names_the_kernel():
    assert run("--version", env=os.environ | {"EBMC_KERNEL": "numpy"}).stdout.endswith("NumPy)\n")


def test_the_shell_can_complete_a_method():
    words = {
        "_EBMC_COMPLETE": "complete_bash",
        "COMP_WORDS": "ebmc fit --method f",
        "COMP_CWORD": "3",
    }
    assert run(env=os.environ | words).stdout.split() == ["full", "factor"]

"""The manual's commands run, and its links lead somewhere."""

import json
import re
import shlex
import shutil
import threading
from http.client import HTTPConnection
from pathlib import Path
from wsgiref.simple_server import make_server

import pytest
from support import ROOT, SAMPLE

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture
def checkout(ebmc, tmp_path):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")


@pytest.mark.usefixtures("checkout")
@pytest.mark.parametrize(
    "name", ["guides/analyst", "guides/engineer", "guides/statistician", "python"]
)
def test_a_guide_runs_as_written(ebmc, name):
    steps = blocks(ROOT / "docs" / f"{name}.md")
    assert steps
    for language, text in steps:
        if language == "python":
            exec(text, {})
            continue
        for program, *words in map(shlex.split, text.splitlines()):
            if program == "echo":
                Path(words[-1]).write_text(words[0] + "\n")
            else:
                assert "Warning" not in ebmc(*words).err


@pytest.mark.usefixtures("checkout")
def test_the_readme_shows_what_is_printed(ebmc):
    sessions = "".join(text for language, text in blocks(PAGES[0]) if language == "console")
    steps = re.findall(r"^\$ ebmc (.*)\n((?:[^$].*\n)*)", sessions, re.M)
    assert len(steps) == 5
    for words, shown in steps:
        result = ebmc(*shlex.split(words))
        printed = [
            line for line in (result.err + result.out).splitlines() if "NumPy kernel" not in line
        ]
        assert printed == shown.splitlines()


def test_the_guides_endpoint_picks_up_a_swapped_model(ebmc):
    (code,) = (text for kind, text in blocks(ROOT / "docs/guides/engineer.md") if kind == "python")
    names = {}
    exec(code, names)
    ebmc("fit", SAMPLE, "-o", "shop")
    best = ebmc("recommend", "--user", 42, "--top", 21, "-m", "shop", "--format", "json").json
    in_stock = [str(row["item"]) for row in best[1:]]
    Path("sample_data").mkdir()
    Path("sample_data/products.csv").write_text("\n".join(["item", *in_stock]))

    def listed(server):
        thread = threading.Thread(target=server.handle_request)
        thread.start()
        connection = HTTPConnection("127.0.0.1", server.server_port, timeout=60)
        connection.request("GET", "/?user=42")
        rows = json.load(connection.getresponse())
        connection.close()
        thread.join()
        return [row["item"] for row in rows]

    with make_server("127.0.0.1", 0, names["app"]) as server:
        before = listed(server)
        assert before == in_stock[:10]
        Path("gone.txt").write_text(before[0] + "\n")
        ebmc("update", "--forget-items", "gone.txt", "-m", "shop")
        after = listed(server)
    assert len(after) == 10
    assert before[0] not in after


def test_every_link_leads_to_a_page_and_a_heading():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

"""Runs the manual's examples on simulated scans, follows its links, and guards its figures."""

import os
import re
import sysconfig
from contextlib import nullcontext
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from checks.page import PAGE, publish, real, simulated

from congestus import CongestusError, __version__, simulate

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module", params=[[0], [0, 15]], ids=["one scan", "two scans"])
def scans(request, tmp_path_factory):
    return simulate.write_scans(tmp_path_factory.mktemp("scans"), times=request.param)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))],
    ids=lambda p: p.name,
)
@pytest.mark.slow
def test_the_examples_run(page, scans, tmp_path, monkeypatch):
    (tmp_path / "scans").symlink_to(scans[0].parent)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    text, names = page.read_text("utf-8"), {}
    for example in EXAMPLE.finditer(text):
        padding = "\n" * text.count("\n", 0, example.start(1))  # tracebacks name the page's line
        needs_more = len(scans) == 1 and ".nowcast(" in example[1]
        with pytest.raises(CongestusError, match="two or more") if needs_more else nullcontext():
            exec(compile(padding + example[1], page, "exec"), names)
    plt.close("all")
    assert names.keys() - {"__builtins__"}


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_the_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_contents_list_every_page():
    index = ROOT / "docs" / "index.md"
    listed = re.findall(r"\]\((.*?\.md)\)", index.read_text("utf-8"))
    assert {index.parent / name for name in listed} == set(PAGES[1:]) - {index}


def test_a_check_replaces_its_own_block_only(tmp_path):
    page, other = tmp_path / "page.md", "\nText.\n<!--mask_2-->\nKept.\n<!--/mask_2-->\n"
    page.write_text(f"<!--mask-->\nOld.\n<!--/mask-->{other}", "utf-8")
    table = pd.DataFrame({"Pixels": [1234.0, 5], "µm": [0.5, -0.25], "r": [None, 1]}, ["a", "b"])
    for _ in range(2):
        publish("mask", real("Sea.", table), simulated(r"C:\1"), page=page)
    assert page.read_text("utf-8") == (
        "<!--mask-->\n\n**Real.** Sea.\n\n|  | Pixels | µm | r |\n|---|---|---|---|\n"
        "| a | 1,234 | 0.50 |  |\n| b | 5 | -0.25 | 1 |\n\n**Simulated.** C:\\1\n\n"
        f"*Written by `python -m checks.mask`, {__version__}.*\n\n<!--/mask-->{other}"
    )
    with pytest.raises(SystemExit, match="no block"):
        publish("phase", real("Land."), page=page)


BLOCKS = dict(re.findall(r"<!--(\w+)-->\n(.*?)<!--/\1-->", PAGE.read_text("utf-8"), re.DOTALL))


@pytest.mark.parametrize("check", BLOCKS)
def test_the_figures_are_from_this_version(check):
    assert f"`python -m checks.{check}`, {__version__}.*" in BLOCKS[check], "run this check"

"""The manual's examples run."""

import re

import pytest
from matplotlib import pyplot
from typer.main import get_command

import qnoise as qn
from qnoise.cli import app
from tests.command import ROOT
from tests.manual import BLOCK, RECIPES, blocks, commands, save_model

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def text(page):
    return page.read_text(encoding="utf-8")


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", text(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [page for page in PAGES if page != RECIPES], ids=lambda page: page.name)
def test_python_runs_and_models_load(page, tmp_path, monkeypatch):
    """The recipes have tests of their own."""
    pyplot.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    for data in (ROOT / "tests" / "cases").glob("*.dat"):
        (tmp_path / data.name).write_bytes(data.read_bytes())
    namespace = {"__name__": "__main__"}
    for language, code in blocks(text(page), "python", "toml"):
        if language == "python":
            exec(compile(code, page, "exec"), namespace)
        elif "[system]" in code:
            qn.load(save_model(code))
    pyplot.close("all")


@each_page
def test_commands_parse(page):
    verbs = get_command(app).commands
    for _, code in blocks(text(page), "", "sh", "bash", "console"):
        for verb, *words in commands(code):
            verbs[verb].make_context(verb, [word for word in words if word != "--help"])


@each_page
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", text(page)))
    broken = []
    for file, anchor in re.findall(r"\]\((?!https?:)([\w./-]*)(?:#([^)]*))?\)", prose):
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append((file, anchor))
    assert broken == []

"""The manual's examples run."""

import dataclasses
import re

import pytest
from matplotlib import pyplot
from typer.main import get_command

import qnoise as qn
from qnoise.cli import app
from tests.command import ROOT, command
from tests.manual import BLOCK, RECIPES, blocks, commands, save_model

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def place(page):
    return page.relative_to(ROOT).as_posix()


each_page = pytest.mark.parametrize("page", PAGES, ids=place)


def text(page):
    return page.read_text(encoding="utf-8")


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", text(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [page for page in PAGES if page != RECIPES], ids=place)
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


def quoted_words(name):
    prose = BLOCK.sub("", text(ROOT / "docs" / name))
    return set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]*)`", prose))))


def test_the_page_on_results_lists_every_attribute():
    assert {field.name for field in dataclasses.fields(qn.Result)} - quoted_words("results.md") == set()


def test_the_tutorial_shows_what_is_printed(tmp_path, monkeypatch):
    """Rows may be left out, and lines may break elsewhere."""
    monkeypatch.chdir(tmp_path)
    (_, typed), (_, shown), *_ = blocks(text(ROOT / "docs" / "tutorial.md"), "sh", "text")
    printed = " ".join(command(*next(commands(typed))).out.split())
    assert [line for line in shown.splitlines() if " ".join(line.split()) not in printed] == []

"""The manual's examples run."""

import re
import shlex

import pytest
from matplotlib import pyplot
from typer.main import get_command

import qnoise as qn
from qnoise.cli import app
from tests.command import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run -->\n)?```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, *languages):
    """Each block that is meant to run, padded so that errors name the page's own lines."""
    text = page.read_text(encoding="utf-8")
    for found in BLOCK.finditer(text):
        if found[2] in languages and not found[1]:
            yield found[2], "\n" * text.count("\n", 0, found.start(3)) + found[3]


@each_page
def test_python_runs_and_models_load(page, tmp_path, monkeypatch):
    """A model whose first line is a comment with a file name is saved under that name."""
    pyplot.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    for data in (ROOT / "tests" / "cases").glob("*.dat"):
        (tmp_path / data.name).write_bytes(data.read_bytes())
    namespace = {"__name__": "__main__"}
    for language, code in blocks(page, "python", "toml"):
        if language == "python":
            exec(compile(code, page, "exec"), namespace)
        elif "[system]" in code:
            named = re.match(r"\s*# ([\w-]+\.toml)\n", code)
            model = tmp_path / (named[1] if named else "model.toml")
            model.write_text(code, encoding="utf-8")
            qn.load(model)
    pyplot.close("all")


@each_page
def test_commands_parse(page):
    commands = get_command(app).commands
    for _, code in blocks(page, "", "sh", "bash", "console"):
        for line in re.findall(
            r"^(?:\$ )?(?:scripts/)?qnoise (\w.*)", code.replace("\\\n", ""), re.MULTILINE
        ):
            verb, *words = shlex.split(re.split(r" [>|&]", line)[0], comments=True)
            commands[verb].make_context(verb, [word for word in words if word != "--help"])


@each_page
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:|#)([\w./-]+)[^)]*\)", re.sub(r"`[^`\n]*`", "", prose))
    assert [target for target in targets if not (page.parent / target).exists()] == []

"""The manual as a site: whole, and with nothing to fetch from a network."""

import re
import subprocess
import sys

import pytest

import qnoise as qn
from qnoise.settings import RULES
from tests.command import ROOT


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The text of each page and style sheet, by its path."""
    out = tmp_path_factory.mktemp("site")
    subprocess.run([sys.executable, "-m", "sphinx", "-W", "-q", "docs", out], cwd=ROOT, check=True)
    files = [*out.rglob("*.html"), *out.rglob("*.css")]
    return {file.relative_to(out).as_posix(): file.read_text(encoding="utf-8") for file in files}


def test_nothing_is_loaded_from_a_network(site):
    remote = re.compile(r"""(?:\bsrc=|<link [^>]*href=|url\(|@import )["']?(?:https?:)?//""")
    assert "search.html" in site
    assert [name for name, text in site.items() if remote.search(text)] == []


def test_equations_are_rendered(site):
    """The converter passes on a command that it does not know, as text."""
    equations = [each for text in site.values() for each in re.findall(r"<math .*?</math>", text, re.DOTALL)]
    assert any("<mfrac>" in each for each in equations)
    assert [each for each in equations if "\\" in each] == []


def test_the_reference_has_all_that_is_public(site):
    page = site["python.html"]
    members = ["Model.from_dict", "Program.circuit", "Program.angles", "Result.plot", "Sweep.load"]
    assert {*qn.__all__, *members} - set(re.findall(r'id="qnoise\.([\w.]+)"', page)) == set()
    assert set(RULES) - set(re.findall(r'<tr[^>]*><td><p><code[^>]*><span class="pre">(\w+)', page)) == set()
    assert "What the run chose and met: the program" in page
    assert "P0 + |0&gt;&lt;1| + |1&gt;&lt;0|" in page

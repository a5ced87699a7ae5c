import re

import pytest

from qnoise.model import examples
from tests.command import ROOT
from tools.write_circuits import EXAMPLES, contents

FOLDER = ROOT / "circuits"
NUMBER = re.compile(r"-?\d+\.\d+(?:e[+-]?\d+)?")
STALE = "is stale: run tools/write_circuits.py"


def test_the_folder_holds_what_the_script_writes():
    written = contents()
    assert set(EXAMPLES) == set(examples.names())
    assert {file.relative_to(FOLDER).as_posix() for file in FOLDER.rglob("*.*")} == set(written)
    for name, text in written.items():
        stored = (FOLDER / name).read_text(encoding="utf-8")
        # The last digits depend on the machine's mathematics library. A diagram shows only five.
        digits = {"rel": 1e-3} if name.endswith(".txt") else {"abs": 1e-9}
        same_words = re.findall(r"\w+", NUMBER.sub("x", stored)) == re.findall(r"\w+", NUMBER.sub("x", text))
        assert same_words, f"{name} {STALE}"
        found, expected = (list(map(float, NUMBER.findall(each))) for each in (stored, text))
        assert found == pytest.approx(expected, **digits), f"{name} {STALE}"

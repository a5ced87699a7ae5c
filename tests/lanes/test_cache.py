"""A kernel on disk is used only while it is whole and its sources are unchanged."""

import sys
import types

import pytest

from qnoise import version

KERNEL = """
from qnoise.lanes.vectors import kernel
from qnoise.constants import OFFSET

@kernel
def shifted(x):
    return x + OFFSET
"""


def imported(monkeypatch, name, path):
    module = types.ModuleType(name)
    monkeypatch.setitem(sys.modules, name, module)
    exec(compile(path.read_text(), path, "exec"), vars(module))
    return module


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Import the kernel afresh, as a new process would. Gives its value and whether it came from disk."""
    monkeypatch.setattr(version, "PACKAGE", tmp_path)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "shift.py").write_text(KERNEL)

    def call(offset):
        (tmp_path / "constants.py").write_text(f"OFFSET = {offset}\n")
        imported(monkeypatch, "qnoise.constants", tmp_path / "constants.py")
        shifted = imported(monkeypatch, "shift", tmp_path / "shift.py").shifted
        return shifted(1), bool(shifted.stats.cache_hits)

    return call


def test_an_edit_to_an_imported_module_compiles_again(call):
    assert [call(1), call(1), call(5), call(5)] == [(2, False), (2, True), (6, False), (6, True)]


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:900] + b"x" + data[901:]])
def test_a_damaged_cache_is_replaced(call, tmp_path, damage):
    call(1)
    (stored,) = tmp_path.rglob("*.nbc")
    stored.write_bytes(damage(stored.read_bytes()))
    assert [call(1), call(1)] == [(2, False), (2, True)]


def test_a_cache_that_cannot_be_written_is_done_without(call, tmp_path):
    call(1)
    (stored,) = tmp_path.rglob("*.nbc")
    stored.unlink()
    stored.mkdir()
    assert [call(1), call(1)] == [(2, False), (2, False)]

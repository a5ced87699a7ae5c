"""Which code this is: its version, and hashes of its sources."""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

__version__ = "0.3.0"

PACKAGE = Path(__file__).parent
_IMPORT = re.compile(rb"^from qnoise([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def package_hash() -> str:
    return _hash(PACKAGE.rglob("*.py"))


def module_hash(file: Path) -> str:
    """Of a module, and of all in qnoise that it imports, directly or not."""
    found, waiting = set(), [file]
    while waiting:
        if (file := waiting.pop()) not in found and file.is_file():
            found.add(file)
            for module, names in _IMPORT.findall(file.read_bytes()):
                path = PACKAGE.joinpath(*module.decode().split("."))
                waiting += [path.with_suffix(".py"), path / "__init__.py"]
                waiting += [path / f"{name.decode()}.py" for name in re.findall(rb"\w+", names)]
    return _hash(found)


def _hash(files: Iterable[Path]) -> str:
    # Git on Windows changes the line ends, and nothing else.
    sources = sorted(file.read_bytes().replace(b"\r\n", b"\n") for file in files)
    return hashlib.sha256(b"\0".join(sources)).hexdigest()

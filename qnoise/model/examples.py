"""The bundled model files."""

from pathlib import Path

from qnoise.errors import InputError
from qnoise.version import PACKAGE

_FOLDER = PACKAGE / "examples"


def names() -> list[str]:
    return sorted(file.stem for file in _FOLDER.glob("*.toml"))


def path(name: str) -> Path:
    if name not in names():
        raise InputError(f"there is no example {name!r}. Choose from: {', '.join(names())}.")
    return _FOLDER / f"{name}.toml"

"""Models from files."""

import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path

from qnoise.checks import at
from qnoise.errors import InputError, QnoiseWarning, warn
from qnoise.model.model import Model
from qnoise.model.overrides import override, table_named
from qnoise.model.reading.document import locate, model_arguments, read_document
from qnoise.model.text import is_unicode, read_text
from qnoise.physics import limits

ModelLike = Model | str | Path

_PLACES = re.compile(r"^(?:(levels|qubits|hamiltonian|initial|symmetrize|dipoles)|(start|times)):")


def load(source: str | os.PathLike, overrides: Mapping[str, object] | None = None) -> Model:
    """Read a model file, or the bundled example of that name.

    `overrides` replaces values before they are checked, by the name of a parameter or by a dotted key, as
    in {"n": 50, "noise.0.rate": 2.0}.

    >>> import qnoise as qn
    >>> qn.load("haken-strobl", {"noise.0.rate": 2.0}).channels[0].process.rate
    2.0
    """
    path = locate(source)
    text = read_text(path, limit=limits.MODEL_FILE_BYTES)
    with at(source):
        document = read_document(text)
        override(document, overrides or {})
        arguments = model_arguments(document, path)
        try:
            model = Model(**arguments)
        except InputError as error:
            message = _PLACES.sub(lambda found: f"{'system' if found[1] else 'time'}.{found[0]}", str(error))
            raise InputError(message) from None
    guessed = [name for name in (model.name, *model.observables) if not name.isascii()]
    if guessed and not is_unicode(path):
        message = f"{source} is not in UTF-8, so the name {guessed[0]!r} may be garbled. Save it as UTF-8."
        warn(message)
    return model


def bare_units(source: str | os.PathLike, overrides: Mapping[str, object]) -> dict[str, str]:
    """The unit in which `load` reads a bare number, for those of the overrides that have one."""
    with warnings.catch_warnings(action="ignore", category=QnoiseWarning):
        return override(read_document(read_text(locate(source), limit=limits.MODEL_FILE_BYTES)), overrides)


def parameter_names(source: str | os.PathLike) -> set[str]:
    text = read_text(locate(source), limit=limits.MODEL_FILE_BYTES)
    with at(source):
        return set(table_named(read_document(text), "parameters"))


def as_model(model: ModelLike) -> Model:
    if isinstance(model, str | Path):
        return load(model)
    if not isinstance(model, Model):
        raise InputError(f"model is a {type(model).__name__}; give a Model, a file or an example's name.")
    return model

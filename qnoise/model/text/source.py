"""A file of numbers, with what the user says about its arrangement."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

from qnoise.checks import at, flag, is_list, keywords, shown, suggestion, whole_number
from qnoise.errors import InputError
from qnoise.model.text.columns import Column
from qnoise.model.text.layouts import LAYOUTS


@dataclass(frozen=True)
class FileSource:
    path: Path
    columns: tuple[Column, ...] = ()
    layout: str | None = None
    count_from: int | None = None
    transpose: bool = False
    array: str | None = None

    @classmethod
    def of(cls, table: object) -> FileSource:
        """From { file = …, columns = …, layout = …, count_from = …, transpose = …, array = … }."""
        given = keywords(table, ["file"], ["columns", "layout", "count_from", "transpose", "array"])
        if not isinstance(given["file"], str | os.PathLike):
            raise InputError(f"file must be a path in quotes; found {shown(given['file'])}.")
        layout = str(given["layout"]).strip().lower() if "layout" in given else None
        if layout not in (None, *LAYOUTS):
            raise InputError(f"layout: found {shown(given['layout'])}. {suggestion(str(layout), LAYOUTS)}")
        with at("count_from"):
            first = whole_number(given["count_from"], 0) if "count_from" in given else None
            if first is not None and (layout != "entries" or first > 1):
                raise InputError('it is 0 or 1, and goes with layout = "entries".')
        with at("columns"):
            columns = _columns(given["columns"]) if "columns" in given else ()
        with at("transpose"):
            transpose = flag(given.get("transpose", False))
        if not isinstance(given.get("array", ""), str):
            raise InputError(f"array must be a name in quotes; found {shown(given['array'])}.")
        return cls(Path(given["file"]), columns, layout, first, transpose, given.get("array"))

    def __fspath__(self) -> str:
        return str(self.path)

    __str__ = __fspath__


def _columns(value: object) -> tuple[Column, ...]:
    listed = list(value) if is_list(value) else [value]  # type: ignore[call-overload]
    columns = tuple(each if isinstance(each, str) else whole_number(each, 0) for each in listed)
    if not columns or len(set(columns)) < len(columns):
        raise InputError(f"found {shown(value)}. List one or more headings or numbers from 0, each once.")
    return columns

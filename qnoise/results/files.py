"""Files that are never half-written, and folders that are never overwritten unasked."""

import csv
import io
import json
import math
import os
import secrets
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from qnoise.errors import InputError, RunError
from qnoise.plain import csv_cell

FORMAT = 1
"""The version of result.json, run.json, manifest.json and sweep.json."""
DEVICE_FORMAT = 3
"""The version of a device run's run.json."""

RESULT_FILES = ("result.json", "populations.csv", "populations.png")
SWEEP_FILES = ("sweep.json", "sweep.csv", "sweep.png")
ARRAYS = "arrays.npz"
OUTPUTS = (
    *RESULT_FILES,
    *SWEEP_FILES,
    "spectrum.csv",
    "spectrum.png",
    "checkpoint.npz",
    "plan.zip",
    ARRAYS,
    "run.json",
)


class NewerFormat(InputError):
    """The file is sound, but a later release wrote it."""


def write_atomic(path: Path, content: bytes | str) -> None:
    """Replace the file in one step: a kill or a full disk leaves the old one, or none."""
    write_together({path: content})


def write_together(contents: Mapping[Path, bytes | str]) -> None:
    """Replace files in order, but only once all their new contents are safely on the disk."""
    drafts = {path: path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial") for path in contents}
    try:
        for path, content in contents.items():
            with drafts[path].open("wb") as draft:
                draft.write(content.encode() if isinstance(content, str) else content)
                draft.flush()
                os.fsync(draft.fileno())
        for path, written in drafts.items():
            written.replace(path)
    except OSError as error:
        raise RunError(
            f"Cannot write {path}: {error.strerror}. Free some space or write elsewhere."
        ) from error
    finally:
        for written in drafts.values():
            written.unlink(missing_ok=True)


def write_mark(path: Path) -> None:
    """An empty file. It needs no draft, so it can be written while another process holds the lock."""
    try:
        path.touch()
    except OSError as error:
        raise RunError(f"Cannot write {path}: {error.strerror}. Free some space.") from error


def _remove_drafts(folder: Path) -> None:
    """Delete what a kill during a write left, also in the subfolders that this folder's lock covers."""
    for inner in ("", "counts/", "point-*/"):
        for draft in folder.glob(f"{inner}.*.{'[0-9a-f]' * 8}.partial"):
            with suppress(OSError):
                draft.unlink()


def jsonable(value: Any) -> Any:
    """Plain data for strict JSON: arrays become lists, NaN null, complex arrays real and imaginary parts."""
    if type(value) in (int, str) or (type(value) is float and math.isfinite(value)):
        return value
    if isinstance(value, (list, tuple)):
        return [jsonable(each) for each in value]
    if isinstance(value, (np.ndarray, np.generic, float)):
        return _plain_array(value)
    if isinstance(value, Mapping):
        return {key: jsonable(each) for key, each in value.items()}
    return value


def _plain_array(value: Any) -> Any:
    array = np.asarray(value)
    if array.dtype.kind == "c":
        return {"real": _plain_array(array.real), "imag": _plain_array(array.imag)}
    if array.dtype.kind == "f" and np.count_nonzero(np.isfinite(array)) < array.size:
        return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()
    return array.tolist()


def json_text(data: Mapping[str, Any]) -> str:
    """One top-level key to a line: readable, yet not a line for every number."""
    lines = (f" {json.dumps(key)}: {_json(value)}" for key, value in data.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _json(value: Any) -> str:
    try:
        return json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):  # it holds arrays or NaN, and so needs the slower walk
        return json.dumps(jsonable(value))


def write_json(path: Path, data: Mapping[str, Any]) -> None:
    write_atomic(path, json_text(data))


def read_stored(path: Path, newest: int = FORMAT) -> dict[str, Any]:
    """A versioned JSON file that qnoise wrote."""
    try:
        data = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give a folder that qnoise wrote with --out.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Restore it, or run again.") from error
    version = data.get("format") if isinstance(data, dict) else None
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{path} has no format version, so qnoise did not write it.")
    if version > newest:
        raise NewerFormat(
            f"{path} has format {version}, but this qnoise reads format {newest}. Upgrade to a newer qnoise."
        )
    return data


def npz_bytes(arrays: Mapping[str, Any]) -> bytes:
    content = io.BytesIO()
    np.savez(content, **arrays)
    return content.getvalue()


def checksum(array: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(array).data)


def read_array(folder: Path, name: str, expected: int) -> np.ndarray:
    """One that a JSON file refers to by its name and its checksum."""
    path, advice = (
        folder / ARRAYS,
        "It holds the result's states or density matrix. Restore it, or run again.",
    )
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            array = arrays[name]
    except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is missing or damaged. {advice}") from error
    if checksum(array) != expected:
        raise InputError(f"{path} belongs to another result. {advice}")
    return array


def read_run(folder: Path) -> dict[str, Any]:
    """The run.json of a run of any kind."""
    path = folder / "run.json"
    try:
        data = read_stored(path, max(FORMAT, DEVICE_FORMAT))
    except InputError as error:
        if isinstance(error, NewerFormat) or not (path.exists() and (folder / "jobs.json").exists()):
            raise
        raise InputError(f"{path} is damaged. Restore it from a copy: a new run would pay again.") from error
    return data if data.get("kind") == "device" else read_stored(path)


@contextmanager
def reading(path: Path, advice: str = "Restore it, or run again.") -> Iterator[None]:
    """Turn the errors of picking apart a damaged file into a message."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error!r}). {advice}") from error


def csv_text(columns: Iterable[tuple[str, Iterable[Any]]]) -> str:
    """A table with every digit of its numbers, text that stays text, and no heading twice."""
    table: dict[str, Iterable[Any]] = {}
    for name, column in columns:
        while name in table:
            name += "_"
        table[name] = column
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in (table, *zip(*map(jsonable, table.values()), strict=True)):
        writer.writerow(csv_cell(cell) if isinstance(cell, str) else cell for cell in row)
    return text.getvalue()


@contextmanager
def lock_folder(folder: Path) -> Iterator[Path]:
    """Create the folder if need be, and keep other processes out of it. A kill releases the lock."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout as error:
        raise RunError(f"Another process is using {folder}. Wait for it, or use another folder.") from error
    except OSError as error:
        raise InputError(f"Cannot write to the folder {folder}: {error.strerror}. Choose another.") from error
    try:
        _remove_drafts(folder)
        yield folder
    finally:
        lock.release()


def check_folder(folder: Path, overwrite: bool, names: Iterable[str] = OUTPUTS) -> None:
    """Refuse a folder that holds earlier work. This writes nothing, so it can come before anything slow."""
    nearest = next(each for each in (folder, *folder.absolute().parents) if os.path.exists(each))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"Cannot write to {folder}: {nearest} is not a writable folder. Choose another.")
    found = [name for name in names if (folder / name).exists()]
    if "run.json" in found and read_run(folder).get("kind") == "device":
        raise InputError(
            f"{folder} is the journal of a device run, which is never overwritten. "
            f"Choose another folder, or continue with `qnoise resume {folder}`."
        )
    if found and not overwrite:
        resumable = f", continue with `qnoise resume {folder}`," if "run.json" in found else ""
        raise InputError(
            f"{folder} already holds {found[0]}. Choose another folder{resumable} or add --overwrite."
        )


def check_out(out: Path | None, overwrite: bool) -> None:
    """The same for an optional --out."""
    if out is not None:
        check_folder(out, overwrite)
    elif overwrite:
        raise InputError("--overwrite applies only to --out. Name the folder, or leave it out.")


@contextmanager
def claim_folder(folder: Path, overwrite: bool, names: Sequence[str] = OUTPUTS) -> Iterator[Path]:
    """Lock the folder for new work, and remove the earlier work that may be overwritten."""
    with lock_folder(folder):
        check_folder(folder, overwrite, names)
        for name in names:
            (folder / name).unlink(missing_ok=True)
        yield folder


@contextmanager
def saving_into(folder: Path, overwrite: bool, names: Sequence[str]) -> Iterator[None]:
    """Lock the folder while `names` are written. Other earlier work goes after that, lest it be resumed."""
    with lock_folder(folder):
        check_folder(folder, overwrite)
        yield
        for name in set(OUTPUTS) - set(names):
            (folder / name).unlink(missing_ok=True)

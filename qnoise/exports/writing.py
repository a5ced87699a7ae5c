"""An ensemble as OpenQASM files, with a manifest that is enough to read their counts later."""

import hashlib
import re
import shutil
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from scipy.sparse import csr_array

from qnoise.arrays import Reals
from qnoise.errors import InputError, RunError, warn
from qnoise.ir.emit.qasm import DIALECTS, QasmWriter
from qnoise.ir.program import Program, describe
from qnoise.model import MixedState, Model
from qnoise.model.capabilities import require
from qnoise.physics.noise.streams import Stream
from qnoise.results import files
from qnoise.results.build import program_notes
from qnoise.sampling.experiment import open_stream
from qnoise.settings import Settings
from qnoise.version import __version__

MOST_FILES = 100_000
MOST_BYTES = 5 * 10**9

_OWN_FILE = re.compile(r"(k\d+_)?t\d+(_b\d+)?_[0-9a-f]{6}\.qasm|angles\.csv")
_ANGLES_AT_ONCE = 2**22
_MOST_DENSE_WEIGHTS = 2**20
_BYTES_PER_ANGLE = 21


def write_export(
    model: Model,
    chosen: Settings,
    compiled: Callable[[], Program],
    folder: Path,
    *,
    format: str | None,
    parameterized: bool,
    overwrite: bool,
    progress: bool,
) -> dict[str, Any]:
    """The manifest. `compiled` is called only once all that is quick to check has passed."""
    format = format or ("qasm3" if parameterized or model.baths else "qasm2")
    if format not in DIALECTS:
        raise InputError(
            f"--format is {format!r}; it must be qasm2 or qasm3, or for those readers braket or cirq."
        )
    require("--format qasm2" if format == "qasm2" else "--format qasm3", model)
    if parameterized and format == "qasm2":
        raise InputError("QASM 2 has no free parameters. Use --format qasm3, or leave out --parameterized.")
    earlier = ["manifest.json", *(file.name for file in folder.glob("*") if _OWN_FILE.fullmatch(file.name))]
    files.check_folder(folder, overwrite, earlier)
    notes = []
    if not (model.channels or model.baths or isinstance(model.initial, MixedState)):
        if (chosen.trajectories or 1) > 1:
            notes.append("Nothing in this model is drawn at random, so one trajectory is exported.")
        chosen = replace(chosen, trajectories=1, sampling="random", sobol_points=None)
    stream, total = open_stream(model, chosen)
    chosen = replace(chosen, trajectories=total).with_scramblings_of(stream.group)
    copies = 1 if parameterized else total
    _check_count(copies * len(model.times))

    ensemble = _Ensemble(model, chosen, compiled(), stream, format, parameterized)
    count = copies * len(model.times) * len(ensemble.program.bases)
    _check_count(count)
    size = ensemble.size()
    if size > MOST_BYTES:
        other = "" if parameterized else ", or add --parameterized"
        raise InputError(
            f"This export would take about {size / 1e9:,.0f} GB, above the limit of {MOST_BYTES / 1e9:g} GB. "
            f"Use fewer --trajectories or output times, or a larger --tolerance{other}."
        )
    for note in (*program_notes(model, chosen, ensemble.program), *notes):
        warn(note)
    if progress:
        print(
            f"Writing {count:,} {format} files, about {max(size / 1e6, 0.1):,.1f} MB in all.", file=sys.stderr
        )
    with files.lock_folder(folder):
        files.check_folder(folder, overwrite, earlier)
        return _install(ensemble, folder, earlier)


def _check_count(count: int) -> None:
    if count > MOST_FILES:
        raise InputError(
            f"This export would write at least {count:,} files, above the limit of {MOST_FILES:,}. Use fewer "
            "--trajectories or output times, or --parameterized, where trajectories share their files."
        )


def _install(ensemble: "_Ensemble", folder: Path, earlier: list[str]) -> dict[str, Any]:
    """Write everything aside first. The manifest moves in last, and so marks a whole export."""
    drafts = folder / ".export.partial"
    try:
        shutil.rmtree(drafts, ignore_errors=True)  # what a killed export left
        drafts.mkdir()
        manifest = ensemble.write(drafts)
        for old in earlier:
            (folder / old).unlink(missing_ok=True)
        for draft in sorted(drafts.iterdir(), key=lambda file: file.name == "manifest.json"):
            draft.replace(folder / draft.name)
    except OSError as error:
        raise RunError(f"Cannot write to {folder}: {error.strerror}. Free some space and retry.") from error
    finally:
        shutil.rmtree(drafts, ignore_errors=True)
    return manifest


@dataclass(frozen=True)
class _Ensemble:
    model: Model
    settings: Settings
    program: Program
    stream: Stream
    format: str
    parameterized: bool

    def size(self) -> int:
        """Roughly the bytes that `write` takes, scaled by steps from the longest circuit."""
        program, total = self.program, self.settings.planned
        longest = self._writer(-1, 0)
        lengths = len(program.bases) * sum(steps + 1 for steps in program.steps) / (program.steps[-1] + 1)
        if self.parameterized:
            table = total * program.angle_map.columns * _BYTES_PER_ANGLE
            return int(lengths * len(longest.parameterized()) + table)
        return int(total * lengths * len(longest.bound(program.angle_map.sample(self.stream, 0, 1)[:, 0])))

    def write(self, folder: Path) -> dict[str, Any]:
        circuits = self._write_parameterized(folder) if self.parameterized else self._write_bound(folder)
        program = self.program
        manifest = {
            "format": files.FORMAT,
            "version": __version__,
            "language": self.format,
            "parameterized": self.parameterized,
            "angles": "angles.csv" if (folder / "angles.csv").exists() else None,
            "settings": self.settings.to_dict(),
            "compiled": describe(program) | {"is_random": program.is_random},
            "times": program.times,
            "circuits": circuits,
            "bases": [
                {"strings": basis.strings, "weights": _weights(basis.weights)} for basis in program.bases
            ],
            "bias": {"method": program.bias.method, "values": program.bias.values},
            "model": self.model.to_dict(),
        }
        files.write_json(folder / "manifest.json", manifest)
        return files.jsonable(manifest)

    def _write_bound(self, folder: Path) -> list[dict[str, Any]]:
        circuits = []
        for first, angles in self._angles():
            for time, basis, writer in self._writers():
                for row, column in enumerate(angles.T, first):
                    circuits.append(self._write_one(folder, writer, column, row, time, basis))
        return sorted(circuits, key=lambda entry: entry["trajectory"])

    def _write_parameterized(self, folder: Path) -> list[dict[str, Any]]:
        circuits = []
        inputs: dict[str, int] = {}
        for time, basis, writer in self._writers():
            circuits.append(self._write_one(folder, writer, None, None, time, basis))
            inputs |= writer.inputs
        if inputs:
            names = sorted(inputs)
            with (folder / "angles.csv").open("w", encoding="ascii", newline="") as table:
                table.write(",".join(names) + "\n")
                for _, angles in self._angles():
                    rows = angles[[inputs[name] for name in names]].T
                    table.writelines(",".join(map(repr, row.tolist())) + "\n" for row in rows)
        return circuits

    def _write_one(
        self,
        folder: Path,
        writer: QasmWriter,
        angles: Reals | None,
        trajectory: int | None,
        time: int,
        basis: int,
    ) -> dict[str, Any]:
        program = self.program
        parts = [] if trajectory is None else [f"k{trajectory:0{len(str(self.settings.planned - 1))}d}"]
        parts.append(f"t{time:0{len(str(len(program.times) - 1))}d}")
        parts += [f"b{basis}"] * (len(program.bases) > 1)
        name = "_".join([*parts, self._tag]) + ".qasm"
        # Only ASCII is safe with every reader. The escapes also keep the comment on one line.
        title = self.model.name.encode("unicode_escape").decode()
        which = "" if trajectory is None else f", trajectory {trajectory} of seed {self.settings.seed}"
        comment = f"// qnoise: {title}{which}, t = {program.times[time]:g}\n"
        text = writer.parameterized() if angles is None else writer.bound(angles)
        (folder / name).write_bytes(text.replace("\n", "\n" + comment, 1).encode())
        entry = {"file": name, "trajectory": trajectory, "time": float(program.times[time])}
        inputs = len(writer.inputs) if angles is None else 0
        return entry | {"time_index": time, "basis": basis, "inputs": inputs, "bath_bits": writer.bath_bits}

    @cached_property
    def _tag(self) -> str:
        """Part of every file name, so that counts of one export are never taken for another's."""
        identity = self.model.fingerprint, self.settings.to_dict()
        return hashlib.sha256(repr(identity).encode()).hexdigest()[:6]

    def _angles(self) -> Iterator[tuple[int, Reals]]:
        angle_map, total = self.program.angle_map, self.settings.planned
        chunk = max(_ANGLES_AT_ONCE // max(angle_map.columns, 1), 1)
        for first in range(0, total, chunk):
            yield first, angle_map.sample(self.stream, first, min(chunk, total - first))

    def _writers(self) -> Iterator[tuple[int, int, QasmWriter]]:
        for time in range(len(self.program.times)):
            for basis in range(len(self.program.bases)):
                yield time, basis, self._writer(time, basis)

    def _writer(self, time: int, basis: int) -> QasmWriter:
        program = self.program
        return QasmWriter(program.qubits, program.occupied, program.gates(time, basis), self.format)


def _weights(weights: csr_array) -> Any:
    """A row for each observable, or only the non-zero entries of a huge table."""
    if weights.shape[0] * weights.shape[1] <= _MOST_DENSE_WEIGHTS:
        return weights.toarray()
    listed = weights.tocoo()
    return {"shape": weights.shape, "rows": listed.row, "columns": listed.col, "values": listed.data}

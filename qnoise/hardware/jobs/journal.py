"""The folder of a device run. It holds all that a later process, or release, needs to finish the run.

| file | written | content |
|---|---|---|
| circuits.qpy.gz, angles.npz | once | what is sent |
| run.json | once, after those | the plan, with every job's tag |
| jobs.json | before and after each submission | what has been sent, and what became of it |
| counts/TAG.npz | once for each job | its shots; a job is finished exactly when this exists |
| cancelled | by `cancel`, which takes no lock | its presence withdraws the consent to submit |
"""

import gzip
import io
import struct
import time
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from qnoise.arrays import Bits, Reals
from qnoise.errors import InputError
from qnoise.hardware.jobs import ledger
from qnoise.hardware.jobs.ledger import Attempt, Entry, Ledger
from qnoise.hardware.jobs.plan import DevicePlan, Job, Piece
from qnoise.results import files

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


class Journal:
    """Whoever writes must hold the folder's lock, except to mark the run as cancelled."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        with files.reading(folder / "run.json", "Restore it from a copy: a new run would pay again."):
            self.plan = DevicePlan.model_validate(files.read_run(folder))
        self.rebuilt = False
        """Whether jobs.json could not be read, so that only the service knows what was sent."""
        self.ledger = self._read_ledger()

    def _read_ledger(self) -> Ledger:
        path, blank = self.folder / "jobs.json", _blank_ledger(self.plan)
        # The first format had no such file until the first submission.
        if not path.exists() and self.plan.format == 1:
            return blank
        try:
            with files.reading(path):
                stored = Ledger.from_stored(files.read_stored(path, ledger.FORMAT), not self.unfinished)
            if stored.entries.keys() == blank.entries.keys():
                return stored
        except files.NewerFormat:
            raise
        except InputError:
            pass
        if self.plan.instance:
            self.rebuilt = True
            for entry in blank.entries.values():
                entry.unanswered.append(Attempt(path.stat().st_mtime if path.exists() else time.time(), None))
        return blank

    @classmethod
    def begin(
        cls, folder: Path, plan: DevicePlan, circuits: Sequence["QuantumCircuit"], angles: Sequence[Reals]
    ) -> "Journal":
        from qiskit import qpy

        stored = io.BytesIO()
        qpy.dump(list(circuits), stored)
        files.write_together(
            {
                folder / "circuits.qpy.gz": gzip.compress(stored.getvalue(), compresslevel=3),
                folder / "angles.npz": _archive(angles, compressed=False),
                folder / "jobs.json": files.json_text(_blank_ledger(plan).model_dump(mode="json")),
                folder / "run.json": files.json_text(plan.model_dump(mode="json")),
            }
        )
        return cls(folder)

    def entry(self, job: Job) -> Entry:
        return self.ledger.entries[job.tag]

    def save(self) -> None:
        files.write_json(self.folder / "jobs.json", self.ledger.model_dump(mode="json"))

    @cached_property
    def circuits(self) -> list["QuantumCircuit"]:
        from qiskit import QiskitError, qpy

        path = self.folder / "circuits.qpy.gz"
        with _unpacking(path, "Restore it from a copy."):
            content = gzip.decompress(path.read_bytes())
        try:
            return qpy.load(io.BytesIO(content))
        except (QiskitError, ValueError, TypeError, EOFError, struct.error) as error:
            raise InputError(
                f"This Qiskit cannot read {path} ({error}). Upgrade Qiskit, or resume where the run began."
            ) from error

    def angles(self, piece: Piece) -> Reals:
        path = self.folder / "angles.npz"
        with _unpacking(path, "Restore it from a copy."), np.load(path, allow_pickle=False) as arrays:
            return arrays[str(piece.circuit)][piece.first : piece.first + piece.rows]

    @property
    def unfinished(self) -> list[Job]:
        return [job for job in self.plan.jobs if not self.collected(job)]

    def collected(self, job: Job) -> bool:
        return self._counts_path(job).exists()

    @property
    def settled(self) -> bool:
        """Whether the service has nothing more to say."""
        return not self.unfinished and all(entry.settled for entry in self.ledger.entries.values())

    def fits(self, job: Job, results: Sequence[Bits]) -> bool:
        """Whether these are as many rows, shots and bits as the job asked for."""
        wanted = [
            (piece.rows, self.plan.shots, len(self.plan.measured[piece.circuit])) for piece in job.pieces
        ]
        return [bits.shape for bits in results] == wanted

    def store_counts(self, job: Job, results: Sequence[Bits]) -> None:
        packed = [np.packbits(bits, axis=-1, bitorder="little") for bits in results]
        self._counts_path(job).parent.mkdir(exist_ok=True)
        files.write_atomic(self._counts_path(job), _archive(packed, compressed=True))

    def counts(self, job: Job, position: int) -> NDArray[np.uint8]:
        """The shots of one of the job's pieces, with shape (rows, shots, bytes) and bit 0 lowest."""
        path = self._counts_path(job)
        advice = "Delete it, and `qnoise resume` gets it again."
        with _unpacking(path, advice), np.load(path, allow_pickle=False) as arrays:
            return arrays[str(position)]

    def _counts_path(self, job: Job) -> Path:
        return self.folder / "counts" / f"{job.tag}.npz"

    @property
    def cancelled(self) -> bool:
        return (self.folder / "cancelled").exists()

    @cancelled.setter
    def cancelled(self, value: bool) -> None:
        if value:
            files.write_mark(self.folder / "cancelled")
        else:
            (self.folder / "cancelled").unlink(missing_ok=True)


def _blank_ledger(plan: DevicePlan) -> Ledger:
    entries = {job.tag: Entry() for job in plan.jobs}
    return Ledger(max_qpu_seconds=plan.settings.get("max_qpu_seconds"), entries=entries)


def _archive(arrays: Sequence[np.ndarray], compressed: bool) -> bytes:
    content = io.BytesIO()
    write = np.savez_compressed if compressed else np.savez
    write(content, allow_pickle=False, **{str(number): array for number, array in enumerate(arrays)})
    return content.getvalue()


@contextmanager
def _unpacking(path: Path, advice: str) -> Iterator[None]:
    """Both zip and gzip carry checksums, so damage ends here and not in a result."""
    try:
        yield
    except (OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is missing or damaged. {advice}") from error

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
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from qnoise.arrays import Bits, Reals
from qnoise.errors import InputError
from qnoise.hardware.ibm.service import Submission
from qnoise.results import files

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


class Piece(NamedTuple):
    """Consecutive rows of one circuit."""

    circuit: int
    first: int
    rows: int


class Job(BaseModel):
    tag: str = Field(default="", pattern=r"^[\w-]*$")
    """It also names a file, so it must not be a path."""
    pieces: list[Piece]
    seconds: float


class Measurement(BaseModel):
    """How one basis turns bits into observables, as in the compiler's `Basis`."""

    strings: list[tuple[int, ...]]
    weights: list[list[float]]


class Plan(BaseModel):
    """The content of run.json. Circuits go by time, then by basis; two for readout calibration may follow."""

    format: int = files.FORMAT
    kind: Literal["device"] = "device"
    version: str
    device: str
    instance: dict[str, str | None] | None
    """None for a device that this process runs itself."""
    settings: dict[str, Any]
    estimate: dict[str, Any]
    compiled: dict[str, Any]
    bias_method: str
    bias: list[list[float]]
    sites: list[int]
    bases: list[Measurement]
    measured: list[list[int]]
    """For each circuit, the physical qubit behind each bit."""
    jobs: list[Job]
    model: dict[str, Any]

    @property
    def shots(self) -> int:
        return self.settings["shots"]

    def executions(self, job: Job) -> int:
        return self.shots * sum(piece.rows for piece in job.pieces)


class Entry(BaseModel):
    sent: list[float] = []
    """When each attempt to submit began, in seconds since 1970."""
    allowance: float | None = None
    """The latest attempt's share of the cap on QPU seconds."""
    submissions: list[Submission] = []


class Ledger(BaseModel):
    format: int = files.FORMAT
    max_qpu_seconds: float | None
    entries: dict[str, Entry]


class Journal:
    """Whoever writes must hold the folder's lock, except to mark the run as cancelled."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        with files.reading(folder / "run.json"):
            self.plan = Plan.model_validate(files.read_stored(folder / "run.json"))
        entries = {job.tag: Entry() for job in self.plan.jobs}
        self.ledger = Ledger(max_qpu_seconds=self.plan.settings.get("max_qpu_seconds"), entries=entries)
        if (folder / "jobs.json").exists():
            with files.reading(folder / "jobs.json"):
                self.ledger = Ledger.model_validate(files.read_stored(folder / "jobs.json"))
                self.ledger.entries = entries | self.ledger.entries

    @classmethod
    def begin(
        cls, folder: Path, plan: Plan, circuits: Sequence["QuantumCircuit"], angles: Sequence[Reals]
    ) -> "Journal":
        from qiskit import qpy

        stored = io.BytesIO()
        qpy.dump(list(circuits), stored)
        files.write_together(
            {
                folder / "circuits.qpy.gz": gzip.compress(stored.getvalue(), compresslevel=3),
                folder / "angles.npz": _archive(angles, compressed=False),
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
        from qiskit import qpy

        path = self.folder / "circuits.qpy.gz"
        with _unpacking(path, "Restore it from a copy."):
            return qpy.load(io.BytesIO(gzip.decompress(path.read_bytes())))

    def angles(self, piece: Piece) -> Reals:
        path = self.folder / "angles.npz"
        with _unpacking(path, "Restore it from a copy."), np.load(path, allow_pickle=False) as arrays:
            return arrays[str(piece.circuit)][piece.first : piece.first + piece.rows]

    @property
    def unfinished(self) -> list[Job]:
        return [job for job in self.plan.jobs if not self._counts_path(job).exists()]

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
            files.write_atomic(self.folder / "cancelled", "")
        else:
            (self.folder / "cancelled").unlink(missing_ok=True)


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

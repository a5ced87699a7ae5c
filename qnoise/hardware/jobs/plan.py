"""The content of run.json: what a device run sends, and how its shots are to be read."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, Field, model_validator

from qnoise.results import files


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


class StoredBasis(BaseModel):
    """How one basis turns bits into observables, as in the compiler's `Basis`."""

    strings: list[tuple[int, ...]]
    weights: list[list[float]]


class Charge(BaseModel):
    """A conserved number: on an ideal device, Σ weights[q] · bit[q] is one of `values`, modulo `modulus`."""

    name: str
    weights: list[int]
    modulus: int = Field(gt=0)
    values: list[int]

    @classmethod
    def one_hot(cls, sites: Sequence[int], qubits: int) -> "Charge":
        weights = [int(qubit in sites) for qubit in range(qubits)]
        return cls(name="the one-hot code", weights=weights, modulus=max(len(sites), 2), values=[1])


class Fold(NamedTuple):
    """A copy of a circuit with more noise, for extrapolation. Until format 3 a circuit had only one."""

    circuit: int
    scale: int
    signal: float
    """The share of a signal that the plain circuit's gates are expected to leave."""
    resets: bool = False
    half: int = 0
    """An even scale takes two copies, 0 and 1, which fold alternate layers."""


class Remedies(BaseModel):
    """What is done about device noise, whether it was asked for by name or chosen by --mitigate."""

    readout_correction: bool = False
    post_select: bool = False
    dynamical_decoupling: bool = False
    twirling: bool = False
    extrapolation: bool = False

    def in_words(self) -> str:
        names = ("readout correction", "post-selection", "decoupling", "twirling", "zero-noise extrapolation")
        return ", ".join(name for name, (_, used) in zip(names, self, strict=True) if used) or "none"


class DevicePlan(BaseModel):
    """Circuits go by time, then by basis. Folded copies may follow, and then two for readout calibration."""

    format: int = files.DEVICE_FORMAT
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
    bases: list[StoredBasis]
    measured: list[list[int]]
    """For each circuit, the physical qubit behind each bit."""
    jobs: list[Job]
    model: dict[str, Any]
    remedies: Remedies
    charges: list[list[Charge]]
    """For each time and basis, what its bits must satisfy."""
    shots: int
    """Of one row. Folded copies take their share of the shots in `settings`."""
    folds: list[Fold] = []
    stride: int = Field(default=1, gt=0)
    """Row k of a folded copy is trajectory k · stride."""

    @model_validator(mode="before")
    @classmethod
    def _migrate(cls, data: dict[str, Any]) -> dict[str, Any]:
        if data.get("format") != 1:
            return data
        charges = [Charge.one_hot(data["sites"], data["compiled"]["qubits"])] if data["sites"] else []
        circuits = len(data["bias"]) * len(data["bases"])
        settings = data["settings"]
        return data | {"remedies": settings, "shots": settings["shots"], "charges": [charges] * circuits}

    def executions(self, job: Job) -> int:
        return self.shots * sum(piece.rows for piece in job.pieces)

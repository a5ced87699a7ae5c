"""What every noise process Z(t) says about itself: how its paths are drawn, and what their statistics are.

A grid is an increasing array of times, and its cells are the gaps between them. Normals have one row
per draw and one column per trajectory. A method is abstract wherever a default could be wrong.
"""

from abc import ABC, abstractmethod
from dataclasses import field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qnoise.arrays import Complexes, Indices, Reals
from qnoise.physics.amplitude import Amplitude

if TYPE_CHECKING:
    from qnoise.physics.noise.recorded import RecordedNoise

PROCESSES: dict[str, Any] = {}
"""The class of each kind of process."""


class Filter(NamedTuple):
    """What turns normals into integrals, cell after cell. `innovations` has its equations."""

    table: Reals
    rows: Indices
    """The row of the table for each cell."""
    memories: int


class Recursion(NamedTuple):
    """A process as sparse linear algebra on its normals x."""

    steps: csr_array
    """Row after row, x[i] becomes steps[i]·x. Only the diagonal and the one below it may have entries."""
    integrals: csr_array
    """Then integrals·x holds ∫Z dt over each cell."""
    filter: Filter | None = None
    """It takes the place of the steps."""


class Exponentials(NamedTuple):
    """The function Σ amplitude·exp(−rate·t)."""

    amplitudes: Reals
    rates: Complexes


def quantity(dimension: str) -> Any:
    """A parameter that is a "rate", an "energy" or a "time". Model files give it in their unit for that."""
    return field(metadata={"dimension": dimension})


class Process(ABC):
    """A real random function of time with zero mean, and the covariance m(t)·m(s)·C(t − s).

    C is `white_rate`·δ plus a coloured part. The factor m is the `modulation`, which is 1 unless there is an
    envelope. A subclass is a frozen dataclass, whose fields are stored with the model.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        if isinstance(kind := vars(cls).get("kind"), str):
            PROCESSES[kind] = cls

    @property
    @abstractmethod
    def kind(self) -> str:
        """Its name in model files."""

    @abstractmethod
    def draws(self, grid: Reals) -> int:
        """How many normals one path takes."""

    @abstractmethod
    def integrals(self, grid: Reals, normals: Reals) -> Reals:
        """∫Z dt over each cell, with shape (cells, trajectories)."""

    @abstractmethod
    def coloured_part(self, grid: Reals, normals: Reals) -> Reals:
        """Z less its white part at each grid point, on the path of `integrals` for the same normals."""

    @property
    @abstractmethod
    def gaussian(self) -> bool: ...

    @property
    @abstractmethod
    def white_rate(self) -> float:
        """The weight of δ(t) in C."""

    @property
    @abstractmethod
    def spread(self) -> float:
        """The standard deviation by which the coloured part shifts a level."""

    @property
    @abstractmethod
    def event_rate(self) -> float:
        """How often a path makes a sudden jump. A small sample can miss such events."""

    @abstractmethod
    def exponentials(self, span: float) -> Exponentials:
        """The coloured part of C(t), for 0 < t ≤ span."""

    @abstractmethod
    def half_transform(self, omega: Reals) -> Complexes:
        """∫₀^∞ C(t) exp(−iωt) dt, without the white part. Its imaginary part shifts the levels."""

    @abstractmethod
    def ladder(self, orders: np.ndarray) -> Reals | None:
        """b_n² for n ≥ 1, where x·p_(n−1) = b_n·p_n + b_(n−1)·p_(n−2).

        The p_n are the orthonormal polynomials of one exponential's variable x, scaled to variance 1. They
        close the hierarchy of the exact reference if p_n decays at n times the rate. If not, return None.
        """

    @abstractmethod
    def phase_variance(self, duration: float) -> float:
        """The mean square of ∫Z dt over an interval of that length, where m is 1."""

    @abstractmethod
    def highest_frequency(self, span: float, negligible: float) -> float:
        """The highest frequency at which the phase ∫Z dt oscillates with more than a `negligible` variance.

        A step that misses such oscillations misses how they weaken the couplings, and so does a few times
        shorter one. Noise with a broad spectrum needs no such guard, and returns zero.
        """

    # The defaults below claim nothing, so leaving them can only cost a short cut.

    @property
    def is_white(self) -> bool:
        """Whether it has no coloured part, so that integrals over different times are independent."""
        return False

    @property
    def is_static(self) -> bool:
        return False

    @property
    def is_markov(self) -> bool:
        """Whether the coloured part is at most one exponential."""
        return False

    @property
    def modulation(self) -> Amplitude | None:
        """The envelope over its peak value, if that varies in time."""
        return None

    @property
    def recording(self) -> "RecordedNoise | None":
        """The given paths, if trajectories follow those instead of drawing their own."""
        return None

    def recursion(self, grid: Reals) -> Recursion | None:
        """The same integrals in a form that a kernel can follow, if they have one."""
        return None

    # The rest follows from the above.

    @property
    def has_values(self) -> bool:
        """Noise with a white part has only integrals."""
        return not self.white_rate

    @property
    def is_steady_white(self) -> bool:
        return self.is_white and self.modulation is None

    def values(self, grid: Reals, normals: Reals) -> Reals:
        """Z at each grid point."""
        if not self.has_values:
            raise TypeError(f"{self.kind} noise has no value at an instant, only integrals")
        return self.coloured_part(grid, normals)

    def variance_between(self, start: float, stop: float) -> float:
        """Of ∫Z dt. For coloured noise under an envelope, that at the envelope's peak."""
        return self.phase_variance(stop - start)

    def parameters(self) -> dict[str, Any]:
        """What a stored model holds of it."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def described(self, energy: float) -> str:
        """With energies in a unit of so many radians per time."""
        units = {name: energy for name, own in dimensions(type(self)).items() if own == "energy"}
        listed = (f"{name} {value / units.get(name, 1):g}" for name, value in self.parameters().items())
        return f"{self.kind} ({', '.join(listed)})"


class GaussianProcess(Process):
    gaussian = True
    event_rate = 0.0

    def ladder(self, orders: np.ndarray) -> Reals:
        """That of Hermite's polynomials."""
        return orders.astype(float)


class MarkovProcess(Process):
    """The coloured part of C(t) is variance·exp(−decay_rate·|t|)."""

    is_markov = True

    @property
    @abstractmethod
    def variance(self) -> float: ...

    @property
    @abstractmethod
    def decay_rate(self) -> float: ...

    @property
    def is_static(self) -> bool:
        return self.decay_rate == 0 and self.variance != 0

    @property
    def spread(self) -> float:
        # A negative variance only takes the slow part out of white noise.
        return max(self.variance, 0.0) ** 0.5

    def exponentials(self, span: float) -> Exponentials:
        count = int(self.variance != 0)
        return Exponentials(np.full(count, self.variance, float), np.full(count, self.decay_rate, complex))

    def half_transform(self, omega: Reals) -> Complexes:
        amplitudes, rates = self.exponentials(np.inf)
        return np.sum(amplitudes / (rates + 1j * omega[..., None]), axis=-1)

    def highest_frequency(self, span: float, negligible: float) -> float:
        return 0.0


def dimensions(process: type[Process]) -> dict[str, Any]:
    """Of each parameter that is a single quantity."""
    fields = process.__dataclass_fields__
    return {name: each.metadata["dimension"] for name, each in fields.items() if each.metadata}

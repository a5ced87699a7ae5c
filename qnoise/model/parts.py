"""The parts that a user lists in a Model. Their fields are also the keys of the model file.

They only hold what was written. The Model checks it, when it knows the system and the units.
"""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

OperatorLike = Any
"""An expression, a NumPy or SciPy matrix, a SparsePauliOp, a Qiskit Operator, a Qobj or {"file": path}."""

Quantity = Any
"""A number, or text such as "pi/2" or "140 fs"."""

TableLike = Any
"""An array with one row per point, or {"file": path}."""


@dataclass(frozen=True, eq=False)
class Noise:
    """Σ Z_k(t) R_k, added to the Hamiltonian.

    `operator` is a Hermitian R, a list of them, or "sites". Each has a process of its own, independent of
    the others unless `correlation` gives their correlation coefficients. With `complex`, an operator S need
    not be Hermitian and the term is Z·S + Z*·S†, where E[Z(t)Z*(s)] is the covariance of the kind.
    """

    kind: ClassVar[str]
    operator: OperatorLike
    _: KW_ONLY
    correlation: Any = None
    complex: bool = False


@dataclass(frozen=True, eq=False)
class White(Noise):
    """E[Z(t)Z(s)] = rate·δ(t − s). The mean state obeys rate·(RρR − ½{R², ρ})."""

    kind = "white"
    rate: Quantity


@dataclass(frozen=True, eq=False)
class OU(Noise):
    """E[Z(t)Z(s)] = σ² exp(−|t − s|/τ): Gaussian, and stationary from the start."""

    kind = "ou"
    sigma: Quantity
    tau: Quantity


@dataclass(frozen=True, eq=False)
class OUIncrement(Noise):
    """Z dt = dX, where dX = −X dt/τ + √rate dW and X is stationary."""

    kind = "ou-increment"
    rate: Quantity
    tau: Quantity


@dataclass(frozen=True, eq=False)
class Telegraph(Noise):
    """Z = ±σ, flipping at the rate 1/(2τ), so that E[Z(t)Z(s)] = σ² exp(−|t − s|/τ)."""

    kind = "telegraph"
    sigma: Quantity
    tau: Quantity


@dataclass(frozen=True, eq=False)
class Static(Noise):
    """Z is constant in time: one Gaussian draw of standard deviation σ per trajectory."""

    kind = "static"
    sigma: Quantity


@dataclass(frozen=True, eq=False)
class Spectrum(Noise):
    """E[Z(t)Z(0)] = (1/π) ∫₀^∞ S(ω) cos(ωt) dω: Gaussian. White noise has S = rate.

    `density` is S: a table of rows (ω, S), or an expression in `w` or a function, which needs
    `band` = (lowest, highest ω). ω is in the model's unit of energy. S is a rate, or is in `unit`.
    """

    kind = "spectrum"
    density: Any
    band: Any = None
    unit: str | None = None


@dataclass(frozen=True, eq=False)
class Recorded(Noise):
    """Z(t) follows given samples, in `unit` or the model's unit of energy, and is straight between them.

    `paths` has one row per sample. Its first column is the time, unless `spacing` gives the time between
    rows. With one operator every other column is a path; with several there is one column for each.
    `cut` divides a long recording into consecutive paths, each as long as the model's span.
    """

    kind = "recorded"
    paths: TableLike
    spacing: Quantity = None
    cut: bool = False
    subtract_mean: bool | None = None
    unit: str | None = None


NOISE_KINDS: dict[str, type[Noise]] = {
    part.kind: part for part in (White, OU, OUIncrement, Telegraph, Static, Spectrum, Recorded)
}


@dataclass(frozen=True, eq=False)
class Jump:
    """rate·(BρB† − ½{B†B, ρ}), for any operator B."""

    operator: OperatorLike
    rate: Quantity


@dataclass(frozen=True, eq=False)
class Drive:
    """amplitude(t)·operator, added to the Hamiltonian.

    `amplitude` is an expression in `t`, a function of t, or a table of rows (t, amplitude).
    """

    operator: OperatorLike
    amplitude: Any


@dataclass(frozen=True, eq=False)
class Pulse:
    """exp(−i·angle·operator/2), applied at an instant. At an output time it acts before the readout."""

    operator: OperatorLike
    time: Quantity
    angle: Quantity

"""The parts that a user lists in a Model. Their fields are also the keys of the model file.

They only hold what was written. The Model checks it, when it knows the system and the units.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

OperatorLike = Any
"""An expression, a NumPy or SciPy matrix, a SparsePauliOp, a Qiskit Operator, a Qobj or {"file": path}."""

Quantity = Any
"""A number, or text such as "pi/2" or "140 fs"."""

TableLike = Any
"""An array with one row per point, or {"file": path}."""


NOISE_KINDS: dict[str, type["Noise"]] = {}


@dataclass(frozen=True, eq=False)
class Noise:
    """Σ Z_k(t) R_k, added to the Hamiltonian.

    `operator` is a Hermitian R, a list of them, or "sites". Each has a process of its own, independent of
    the others unless `correlation` gives their correlation coefficients. With `complex`, an operator S need
    not be Hermitian and the term is Z·S + Z*·S†, where E[Z(t)Z*(s)] is the covariance of the kind.
    `envelope` is a function of time that multiplies the operator.
    """

    kind: ClassVar[str]
    operator: OperatorLike
    _: KW_ONLY
    correlation: Any = None
    complex: bool = False
    envelope: Any = None

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            NOISE_KINDS[cls.kind] = cls


@dataclass(frozen=True, eq=False)
class White(Noise):
    """White noise: Z(t)·R is added to the Hamiltonian, with E[Z(t)Z(s)] = rate·δ(t − s).

    The mean state obeys Lindblad's equation with the term rate·(RρR − ½{R², ρ}).

    Args:
        operator: A Hermitian R, a list of them, or "sites". Each has a process of its own.
        rate: In 1/time, or text with a unit such as "5 1/ps".
        correlation: The matrix of correlation coefficients between those processes.
        complex: Allow any operator S, with the term Z·S + Z*·S†.
        envelope: A function of time that multiplies R, given as a Drive's amplitude but without a unit.

    >>> import qnoise as qn
    >>> noise = qn.White("Z0", rate=0.5)
    >>> model = qn.Model("0", noise=noise, initial=["+"], times=[1], observables={"x": "X0"})
    >>> print(qn.solve(model).mean["x"].round(4))  # exp(−2·rate·t)
    [0.3679]
    """

    kind = "white"
    rate: Quantity


@dataclass(frozen=True, eq=False)
class OU(Noise):
    """Ornstein-Uhlenbeck noise: Z(t)·R is added to the Hamiltonian, with E[Z(t)Z(s)] = σ² exp(−|t − s|/τ).

    Z is Gaussian, and stationary from the start.

    Args:
        operator: A Hermitian R, a list of them, or "sites". Each has a process of its own.
        sigma: σ, in the model's unit of energy, or text with a unit such as "100 cm-1".
        tau: The memory time τ, in the model's unit of time, or text such as "50 fs".
        correlation: The matrix of correlation coefficients between those processes.
        complex: Allow any operator S, with the term Z·S + Z*·S†.
        envelope: A function of time that multiplies R, given as a Drive's amplitude but without a unit.

    >>> import qnoise as qn
    >>> noise = qn.OU("0.5*Z0", sigma=1, tau=1)
    >>> model = qn.Model("0", noise=noise, initial=["+"], times=[1], observables={"x": "X0"})
    >>> print(qn.solve(model).mean["x"].round(4))  # exp(−σ²τ²(t/τ − 1 + exp(−t/τ)))
    [0.6922]
    """

    kind = "ou"
    sigma: Quantity
    tau: Quantity


@dataclass(frozen=True, eq=False)
class OUIncrement(Noise):
    """Z(t)·R is added to the Hamiltonian, with Z dt = dX for the stationary dX = −X dt/τ + √rate dW.

    Args:
        operator: A Hermitian R, a list of them, or "sites". Each has a process of its own.
        rate: In 1/time, or text with a unit such as "5 1/ps".
        tau: The memory time τ, in the model's unit of time, or text such as "50 fs".
        correlation: The matrix of correlation coefficients between those processes.
        complex: Allow any operator S, with the term Z·S + Z*·S†.
        envelope: A function of time that multiplies R, given as a Drive's amplitude but without a unit.

    >>> import qnoise as qn
    >>> noise = qn.OUIncrement("0.5*Z0", rate=2, tau=1)
    >>> model = qn.Model("0", noise=noise, initial=["+"], times=[1], observables={"x": "X0"})
    >>> print(qn.solve(model).mean["x"].round(4))  # exp(−rate·τ(1 − exp(−t/τ))/2)
    [0.5315]
    """

    kind = "ou-increment"
    rate: Quantity
    tau: Quantity


@dataclass(frozen=True, eq=False)
class Telegraph(Noise):
    """Telegraph noise: Z(t)·R is added to the Hamiltonian, where Z = ±σ flips at the rate 1/(2τ).

    Its covariance is that of OU noise, σ² exp(−|t − s|/τ), but it is not Gaussian.

    Args:
        operator: A Hermitian R, a list of them, or "sites". Each has a process of its own.
        sigma: σ, in the model's unit of energy, or text with a unit such as "100 cm-1".
        tau: The memory time τ, in the model's unit of time, or text such as "50 fs".

    >>> import qnoise as qn
    >>> noise = qn.Telegraph("0.5*Z0", sigma=1, tau=0.5)
    >>> model = qn.Model("0", noise=noise, initial=["+"], times=[1], observables={"x": "X0"})
    >>> print(qn.solve(model).mean["x"].round(4))  # (1 + σt)·exp(−σt) when 2στ = 1
    [0.7358]
    """

    kind = "telegraph"
    sigma: Quantity
    tau: Quantity


@dataclass(frozen=True, eq=False)
class Static(Noise):
    """Static disorder: Z·R is added to the Hamiltonian, with one Gaussian Z of variance σ² per trajectory.

    Args:
        operator: A Hermitian R, a list of them, or "sites". Each has a process of its own.
        sigma: σ, in the model's unit of energy, or text with a unit such as "100 cm-1".
        correlation: The matrix of correlation coefficients between those processes.
        complex: Allow any operator S, with the term Z·S + Z*·S†.
        envelope: A function of time that multiplies R, given as a Drive's amplitude but without a unit.

    >>> import qnoise as qn
    >>> noise = qn.Static("0.5*Z0", sigma=1)
    >>> model = qn.Model("0", noise=noise, initial=["+"], times=[1], observables={"x": "X0"})
    >>> print(qn.solve(model).mean["x"].round(4))  # exp(−σ²t²/2)
    [0.6065]
    """

    kind = "static"
    sigma: Quantity


@dataclass(frozen=True, eq=False)
class Uniform(Noise):
    """Box disorder: Z·R is added to the Hamiltonian, with one Z from [−W, W] per trajectory.

    Its variance is W²/3. Papers that draw from [−W/2, W/2] have twice this W.

    Args:
        operator: A Hermitian R, a list of them, or "sites". Each has a draw of its own.
        half_width: W, in the model's unit of energy, or text with a unit such as "100 cm-1".
        envelope: A function of time that multiplies R, given as a Drive's amplitude but without a unit.

    >>> import qnoise as qn
    >>> noise = qn.Uniform("0.5*Z0", half_width=2)
    >>> model = qn.Model("0", noise=noise, initial=["+"], times=[1], observables={"x": "X0"})
    >>> print(qn.solve(model).mean["x"].round(4))  # sin(Wt)/(Wt)
    [0.4546]
    """

    kind = "uniform"
    half_width: Quantity


@dataclass(frozen=True, eq=False)
class Spectrum(Noise):
    """Gaussian noise Z(t)·R with E[Z(t)Z(0)] = (1/π) ∫₀^∞ S(ω) cos(ωt) dω. White noise has S = rate.

    Args:
        operator: A Hermitian R, a list of them, or "sites". Each has a process of its own.
        density: S, in 1/time: a table of rows (ω, S), an expression in `w`, or a function.
        band: The lowest and the highest ω, for an expression or a function.
        unit: Another unit for S, such as "1/ps".
        frequency_unit: The unit of `w`, of a bare band and of a table's first column, such as "rad/us" or
            "MHz". The default is the model's unit of energy.
        correlation: The matrix of correlation coefficients between those processes.
        complex: Allow any operator S, with the term Z·S + Z*·S†.
        envelope: A function of time that multiplies R, given as a Drive's amplitude but without a unit.

    >>> import qnoise as qn
    >>> noise = qn.Spectrum("0.5*Z0", density="0.3/w", band=[0.01, 10])
    >>> model = qn.Model("0", noise=noise, initial=["+"], times=[1], observables={"x": "X0"})
    >>> print(qn.solve(model).mean["x"].round(4))
    [0.7684]
    """

    kind = "spectrum"
    density: Any
    band: Any = None
    unit: str | None = None
    frequency_unit: str | None = None


@dataclass(frozen=True, eq=False)
class Recorded(Noise):
    """Z(t)·R is added to the Hamiltonian, where Z follows given samples and is straight between them.

    Args:
        operator: A Hermitian R, a list of them, or "sites".
        paths: A table with one row per sample. Its first column is the time, unless `spacing` is given.
            With one operator every other column is a path; with several there is one column for each.
        spacing: The time between rows, in the model's unit of time.
        cut: Divide a long recording into consecutive paths, each as long as the model's span.
        subtract_mean: Remove the mean, which would otherwise add to the Hamiltonian.
        unit: The unit of the samples, if it is not the model's unit of energy.

    >>> import qnoise as qn
    >>> noise = qn.Recorded("0.5*Z0", paths=[[0, 1, -1], [1, 1, -1]])
    >>> model = qn.Model("0", noise=noise, initial=["+"], times=[1], observables={"x": "X0"})
    >>> print(qn.solve(model).mean["x"].round(4))  # cos t, from Z = 1 and Z = −1
    [0.5403]
    """

    kind = "recorded"
    paths: TableLike
    spacing: Quantity = None
    cut: bool = False
    subtract_mean: bool | None = None
    unit: str | None = None


@dataclass(frozen=True, eq=False, init=False)
class Bath:
    """Oscillators in thermal equilibrium, coupled through R, with the spectral density J(ω).

    Their correlation function is C(t) = (1/π) ∫₀^∞ J(ω) [coth(ω/2kT) cos ωt − i sin ωt] dω. There is no
    counter-term. Unlike noise, a bath lets the system relax towards its temperature.

    Args:
        operator: A Hermitian R, a list of them, or "sites". Each has a bath of its own.
        reorganization: λ = (1/π) ∫₀^∞ J(ω)/ω dω, in the model's unit of energy, or text such as "35 cm-1".
        tau: A Drude bath's memory time τ, in the model's unit of time, or text such as "50 fs".
        temperature: Text such as "300 K", or kT with a unit of energy, or 0. In a model without units, kT.
        kind: The shape of J. Several baths on one operator add.
            "drude": 2λγω/(ω² + γ²), with γ = 1/τ.
            "ohmic": πλ (ω/ω_c)^s exp(−ω/ω_c)/Γ(s), with `cutoff` ω_c and `exponent` s (default 1).
            "underdamped": 2λΩ²Γω/((Ω² − ω²)² + Γ²ω²), with `frequency` Ω and the rate `damping` Γ.
            "spectrum": `density`, `band`, `unit` and `frequency_unit` as for Spectrum, but J is an energy.
        shape: The kind's other keys. They are usually given as keywords, and can be read as attributes.

    >>> import qnoise as qn
    >>> bath = qn.Bath("sites", reorganization=35, tau=50, temperature="300 K")
    >>> units = {"energy": "cm-1", "time": "fs"}
    >>> model = qn.Model([[100, 100], [100, 0]], baths=bath, initial=0, times=[1000], units=units)
    >>> len(model.baths)
    2
    """

    operator: OperatorLike
    reorganization: Quantity
    tau: Quantity
    temperature: Quantity
    kind: str
    shape: Mapping[str, Any]

    def __init__(
        self,
        operator: OperatorLike,
        reorganization: Quantity = None,
        tau: Quantity = None,
        temperature: Quantity = None,
        *,
        kind: str = "drude",
        shape: Mapping[str, Any] | None = None,
        **keys: Any,
    ) -> None:
        shape = {**(shape or {}), **keys}
        vars(self).update(shape, operator=operator, kind=kind, shape=shape)
        vars(self).update(reorganization=reorganization, tau=tau, temperature=temperature)


@dataclass(frozen=True, eq=False)
class Jump:
    """The Lindblad term rate·(BρB† − ½{B†B, ρ}), for decay, pumping or trapping.

    Args:
        operator: Any operator B; or a list of them, a range such as "lower[k] for k in range(n)", or
            "sites". Each is then a jump of its own, whereas their sum would be one collective jump.
        rate: In 1/time, or text with a unit such as "5 1/ps".
        envelope: A function of time that multiplies B, so that its square multiplies the rate.

    >>> import qnoise as qn
    >>> jumps = qn.Jump("lower0", rate=2)
    >>> model = qn.Model("0", jumps=jumps, initial=["+"], times=[1], observables={"x": "X0"})
    >>> print(qn.solve(model).mean["x"].round(4))  # exp(−rate·t/2)
    [0.3679]
    """

    operator: OperatorLike
    rate: Quantity
    _: KW_ONLY
    envelope: Any = None


@dataclass(frozen=True, eq=False)
class Drive:
    """amplitude(t)·operator, added to the Hamiltonian.

    Args:
        operator: A Hermitian operator.
        amplitude: In the model's unit of energy: an expression in `t`, a function of t, or a table of
            rows (t, amplitude).

    >>> import qnoise as qn
    >>> drives = qn.Drive("Z0", amplitude="t")
    >>> model = qn.Model("0", drives=drives, initial=["+"], times=[1], observables={"x": "X0"})
    >>> print(qn.solve(model).mean["x"].round(4))  # cos t²
    [0.5403]
    """

    operator: OperatorLike
    amplitude: Any


@dataclass(frozen=True, eq=False)
class Pulse:
    """exp(−i·angle·operator/2), applied at an instant. At an output time it acts before the readout.

    Args:
        operator: A Hermitian operator.
        time: In the model's unit of time. A list repeats the pulse, and so does text such as
            "(k + 1/2)*stop/N for k in range(N)".
        angle: In radians.

    >>> import qnoise as qn
    >>> pulses = qn.Pulse("Z0", time=0.5, angle="pi/3")
    >>> model = qn.Model("0", pulses=pulses, initial=["+"], times=[1], observables={"x": "X0"})
    >>> print(qn.solve(model).mean["x"].round(4))
    [0.5]
    """

    operator: OperatorLike
    time: Quantity
    angle: Quantity

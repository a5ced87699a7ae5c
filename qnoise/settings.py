"""The settings of a run: what each means, where it applies and which values it takes."""

import difflib
import math
import numbers
import re
import secrets
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from decimal import Decimal
from typing import Any, NamedTuple, TypedDict

from qnoise.errors import InputError

DEFAULT_TRAJECTORIES = 1000
DEFAULT_CAP = 1_000_000
DEFAULT_TOLERANCE = 1e-3
LEAST_TOLERANCE = 1e-7

SOLVERS = frozenset({"sse", "rode", "sle"})
CIRCUITS = frozenset({"aer", "native", "device"})
_ANYWHERE = CIRCUITS | SOLVERS
_VECTORS = _ANYWHERE - {"device", "sle"}
_DEVICE = frozenset({"device"})
_AER = frozenset({"aer"})
_SSE = frozenset({"sse"})
_SLE = frozenset({"sle"})
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}\.000")
_WITHOUT_SAMPLING = (
    " For the exact curve without sampling, use `qnoise reference MODEL` (`qn.solve` in Python), "
    "or in a sweep --method reference."
)


class Rule(NamedTuple):
    """What is known of one setting. The command line builds its flags from this."""

    kind: type
    help: str
    engines: frozenset[str] = _ANYWHERE
    choices: tuple[str, ...] = ()
    least: int = 1
    most: int = 10**9

    def checked(self, name: str, value: Any) -> Any:
        """The value as a plain Python one, or an InputError."""
        if self.kind is int:
            value = number_in(value)
        if self.kind is str:
            if isinstance(value, str) and (not self.choices or value.lower() in self.choices):
                return value.lower() if self.choices else value
            wanted = "one of " + ", ".join(self.choices) if self.choices else "a name"
        elif self.kind is bool:
            if isinstance(value, bool):
                return value
            wanted = "True or False"
        elif self.kind is tuple:
            if isinstance(value, list | tuple | range):
                return tuple(Rule(int, "", least=0).checked(name, each) for each in value)
            wanted = "a list of whole numbers"
        elif self.kind is int:
            if _is_real(value) and self.least <= value <= self.most and value == int(value):
                return int(value)
            wanted = f"a whole number from {self.least} to {self.most:,}"
            wanted += ", written as in 10000 or 1e4" * isinstance(value, str)
        else:
            if _is_real(value) and 0 < value < math.inf:
                return float(value)
            wanted = "a finite number above 0"
        exact = name == "method" or (name == "trajectories" and _is_real(value) and value == 0)
        raise InputError(f"{flag(name)} is {value!r}; it must be {wanted}." + _WITHOUT_SAMPLING * exact)


def number_in(value: Any) -> Any:
    """The number that text such as "1e4" spells, as an exact int if it is whole. All else stays as it is."""
    if not isinstance(value, str):
        return value
    try:
        rounded, exact = float(value), Decimal(value)
    except (ValueError, ArithmeticError):
        return value
    if abs(rounded) < 1e30 and rounded.is_integer():
        # "10.000" may be ten thousand, and a float would round a long fraction away.
        return int(exact) if exact == int(exact) and not _THOUSANDS.fullmatch(value.strip()) else value
    return rounded


def _is_real(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def refuse_given(where: str, **arguments: object) -> None:
    for name, value in arguments.items():
        if value is not None and value is not False:
            raise InputError(f"{flag(name)} does not apply to {where}. Leave it out.")


def _setting(default: object, *rule: Any, **limits: Any) -> Any:
    return field(default=default, metadata={"rule": Rule(*rule, **limits)})


@dataclass(frozen=True)
class Settings:
    """Everything besides the model that decides a result. None means that the run chooses."""

    backend: str = _setting(
        "aer",
        str,
        "aer, native, fake_NAME or ibm_NAME. The default is aer, or native if aer would be slow.",
        CIRCUITS,
    )
    method: str = _setting(
        "circuit", str, "Circuits, or a classical solver.", choices=("circuit", "sse", "rode", "sle")
    )
    trajectories: int | None = _setting(
        None, int, "How many (default 1000). With --target-error, the cap (default a million).", most=10**12
    )
    shots: int | None = _setting(
        None, int, "Shots per circuit (default: exact values, or 16 on a device).", CIRCUITS
    )
    seed: int = _setting(None, int, "Drawn at random, and recorded, if not given.", least=0, most=2**63 - 1)
    tolerance: float | None = _setting(
        None, float, "Allowed step bias in any observable (default 0.001, times its size if that is above 1)."
    )
    step: float | None = _setting(
        None, float, 'The largest time step, such as 0.1 or "1 fs", in place of --tolerance.'
    )
    encoding: str = _setting(
        "auto", str, "How levels map to qubits.", CIRCUITS, choices=("auto", "one-hot", "binary", "compact")
    )
    formula: str = _setting(
        "auto",
        str,
        "The product formula.",
        CIRCUITS,
        choices=("auto", "lie", "strang", "suzuki4", "exact", "magnus", "flips", "propagator", "zeno"),
    )
    repetitions: int = _setting(1, int, "Repetitions of the formula within a step.", CIRCUITS, most=10**4)
    optimize: str | None = _setting(
        None,
        str,
        "Compile for fast simulation, or for few gates (the default on devices).",
        CIRCUITS,
        choices=("simulation", "gates"),
    )
    scheme: str | None = _setting(
        None,
        str,
        "The solver's integration scheme. sse: rk2, euler, milstein; rode: magnus, euler, rk4; "
        "sle: strang; or propagator for any.",
        SOLVERS,
    )
    nonlinear: bool = _setting(False, bool, "Use the form that keeps the norm, for long times.", _SSE)
    monitor: float | None = _setting(None, float, "Measure the jumps continuously, at this efficiency.", _SLE)
    redfield: tuple[int, ...] | None = _setting(
        None, tuple, "Noise channels, such as 0,2, that act as a Redfield dissipator.", _SLE
    )
    partial_trace: tuple[int, ...] | None = _setting(
        None, tuple, "Qubits or factors, such as 0,1, whose reduced density matrix is wanted.", _SLE
    )
    dims: tuple[int, ...] | None = _setting(None, tuple, "The factors of a level model, such as 2,3.", _SLE)
    open_term: bool = _setting(False, bool, "Also return E[Z ρ] for each channel.", _SLE)
    sampling: str = _setting("random", str, "How noise paths are drawn.", choices=("random", "sobol"))
    sobol_points: int | None = _setting(None, int, "Points per Sobol scrambling.", most=2**20)
    target_error: float | None = _setting(None, float, "Run until every standard error is below this.")
    reference: bool = _setting(True, bool, "Compare with the exact curve.")
    density: bool = _setting(False, bool, "Also give the mean density matrix.")
    states: bool = _setting(False, bool, "Also give the state vectors of the kept trajectories.", _VECTORS)
    keep: int | None = _setting(None, int, "Single trajectories to keep (default up to 10).", least=0)
    aer_method: str = _setting(
        "auto", str, "How Aer stores the state.", _AER, choices=("auto", "statevector", "mps")
    )
    bond_dimension: int | None = _setting(None, int, "The largest bond of a matrix product state.", _AER)
    qpu_budget: float | None = _setting(
        None, float, "Choose trajectories and shots for the least error in these QPU seconds.", _DEVICE
    )
    max_qpu_seconds: float | None = _setting(None, float, "Refuse a run that would cost more.", _DEVICE)
    mitigate: bool = _setting(False, bool, "Apply every correction that should help on this device.", _DEVICE)
    readout_correction: bool = _setting(False, bool, "Calibrate and undo readout errors.", _DEVICE)
    post_select: bool = _setting(False, bool, "Discard shots that break a conservation law.", _DEVICE)
    dynamical_decoupling: bool = _setting(False, bool, "Decouple idle qubits.", _DEVICE)
    twirling: bool = _setting(False, bool, "Pauli-twirl the two-qubit gates.", _DEVICE)
    coherent_error: float | None = _setting(
        None, float, "On a fake device, an rzz by this angle after each two-qubit gate.", _DEVICE
    )
    drift: float | None = _setting(
        None, float, "On a fake device, the spread of qubit frequencies between jobs, in kHz.", _DEVICE
    )

    def __post_init__(self) -> None:
        if self.seed is None:
            # Small enough to survive a JSON reader that holds every number as a double.
            object.__setattr__(self, "seed", secrets.randbits(48))
        given = [name for name, default in DEFAULTS.items() if getattr(self, name) is not default]
        for name in given:
            object.__setattr__(self, name, RULES[name].checked(name, getattr(self, name)))
        for name in given:
            if getattr(self, name) != DEFAULTS[name] and self.engine not in RULES[name].engines:
                raise InputError(self._misplaced(name))
        self._check_combinations()

    @property
    def engine(self) -> str:
        """What computes the trajectories: aer, native, device, or a solver's name."""
        if self.method in SOLVERS:
            return self.method
        return self.backend if self.backend in ("aer", "native") else "device"

    @property
    def planned(self) -> int:
        """The number of trajectories, or their cap under a target error."""
        return self.trajectories or (DEFAULT_CAP if self.target_error else DEFAULT_TRAJECTORIES)

    def with_scramblings_of(self, points: int) -> "Settings":
        """Pin the size that a Sobol run chose, so that another number of trajectories has the same ones."""
        return replace(self, sobol_points=points) if self.sampling == "sobol" else self

    def compiler_options(self) -> dict[str, Any]:
        """The keywords of `compile_model` that these settings stand for."""
        return {
            "tolerance": self.tolerance,
            "step": self.step,
            "encoding": self.encoding,
            "formula": self.formula,
            "repetitions": self.repetitions,
            "optimize": self.optimize or ("gates" if self.engine == "device" else "simulation"),
        }

    def solver_options(self) -> dict[str, Any]:
        """The keywords of `prepare_solver` that these settings stand for."""
        return {
            "method": self.method,
            "scheme": self.scheme,
            "step": self.step,
            "tolerance": self.tolerance,
            "nonlinear": self.nonlinear,
            "monitor": self.monitor or 0.0,
            "redfield": self.redfield or (),
            "keep": self.partial_trace,
            "dims": self.dims,
            "open_term": self.open_term,
        }

    def to_dict(self) -> dict[str, Any]:
        """The settings that apply to this run. Given back to `qnoise.run`, they replay it."""
        return {name: getattr(self, name) for name, rule in RULES.items() if self.engine in rule.engines}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Settings":
        for name in values.keys() - RULES.keys():
            close = difflib.get_close_matches(name, RULES, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else "The settings are " + ", ".join(RULES) + "."
            raise InputError(f"There is no setting {name!r}. {hint}")
        return cls(**values)

    def _misplaced(self, name: str) -> str:
        chosen = f"--method {self.method}" if self.method in SOLVERS else f"--backend {self.backend}"
        home = {
            CIRCUITS: "--method circuit",
            SOLVERS: "--method sse, rode or sle",
            _VECTORS: "what evolves state vectors: --backend aer or native, or --method sse or rode",
            _SSE: "--method sse",
            _SLE: "--method sle",
            _AER: "--backend aer",
            _DEVICE: "a device (--backend fake_NAME or ibm_NAME)",
        }[RULES[name].engines]
        value = "" if RULES[name].kind is bool else f" {getattr(self, name)}"
        return f"{flag(name)}{value} does not apply to {chosen}. Leave it out, or use {home}."

    def _check_combinations(self) -> None:
        for one, other in (("tolerance", "step"), ("qpu_budget", "target_error")):
            if getattr(self, one) and getattr(self, other):
                raise InputError(f"{flag(one)} and {flag(other)} decide the same thing; give only one.")
        if self.tolerance and self.tolerance < LEAST_TOLERANCE:
            raise InputError(
                f"--tolerance is {self.tolerance:g}, but a bias can be found only to {LEAST_TOLERANCE:g}. "
                "Raise it, or give --step."
            )
        if self.states and self.shots:
            raise InputError("--states does not apply to --shots, which give only counts. Leave one out.")
        if self.states and self.keep == 0:
            raise InputError("--states gives those of the kept trajectories, but --keep is 0. Raise it.")
        if self.sobol_points and self.sampling != "sobol":
            raise InputError("--sobol-points applies only to --sampling sobol. Add that, or leave it out.")
        if self.sobol_points and self.sobol_points.bit_count() != 1:
            raise InputError(f"--sobol-points is {self.sobol_points}; it must be a power of two.")
        if self.bond_dimension and self.aer_method == "statevector":
            raise InputError("--bond-dimension does not apply to a statevector. Use --aer-method mps.")


RULES: dict[str, Rule] = {each.name: each.metadata["rule"] for each in fields(Settings)}
DEFAULTS: dict[str, Any] = {each.name: each.default for each in fields(Settings)}

COMPILING = ("backend", "tolerance", "step", "encoding", "formula", "repetitions", "optimize", "density")
EXPORTING = (
    *COMPILING,
    "method",
    "trajectories",
    "shots",
    "seed",
    "sampling",
    "sobol_points",
    "reference",
    "keep",
)


class Options(TypedDict, total=False):
    """The settings as keywords, for editors and type checkers."""

    backend: Any
    method: str
    trajectories: int | None
    shots: int | None
    seed: int | None
    tolerance: float | None
    step: float | str | None
    encoding: str
    formula: str
    repetitions: int
    optimize: str | None
    scheme: str | None
    nonlinear: bool
    monitor: float | None
    redfield: Sequence[int] | None
    partial_trace: Sequence[int] | None
    dims: Sequence[int] | None
    open_term: bool
    sampling: str
    sobol_points: int | None
    target_error: float | None
    reference: bool
    density: bool
    states: bool
    keep: int | None
    aer_method: str
    bond_dimension: int | None
    qpu_budget: float | None
    max_qpu_seconds: float | None
    mitigate: bool
    readout_correction: bool
    post_select: bool
    dynamical_decoupling: bool
    twirling: bool
    coherent_error: float | None
    drift: float | None


def setting_named(key: str, parameters: Collection[str]) -> str | None:
    """The setting that a key means, if any. A model's parameter wins, unless the key is "settings.NAME"."""
    name = key.removeprefix("settings.")
    return name if name in RULES and key not in parameters else None


def read_options(
    options: Mapping[str, Any], only: Collection[str] = RULES, purpose: str = ""
) -> tuple[Settings, Any]:
    """The settings that these keywords give, and the backend itself: its name or a Qiskit BackendV2.

    A command that has a use for `only` some settings refuses the others, naming its `purpose`.
    """
    refuse_given(
        purpose,
        **{name: options[name] != DEFAULTS[name] for name in RULES if name in options and name not in only},
    )
    backend = options.get("backend", DEFAULTS["backend"])
    if isinstance(backend, str):
        name = backend = backend.lower()
        known = name in ("aer", "native") or name.startswith(("fake_", "ibm_"))
    else:
        from qiskit.providers import BackendV2

        known = isinstance(backend, BackendV2)
        name = f"{type(backend).__name__}({backend.name})" if known else ""
    if not known:
        raise InputError(
            f"--backend is {backend!r}; it must be aer, native, fake_NAME, ibm_NAME or a Qiskit BackendV2."
        )
    return Settings.from_dict({**options, "backend": name}), backend

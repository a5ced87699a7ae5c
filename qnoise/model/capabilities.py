"""The one table of what each method accepts. Refusals, notes and a page of the manual are made from it.

It holds what depends on the kinds of terms in a model. Limits on size stay with the code that has them.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from qnoise.errors import InputError
from qnoise.model.model import Model
from qnoise.physics.noise.base import Process
from qnoise.physics.noise.modulation import jump_modulation
from qnoise.physics.states import MixedState, ProductState
from qnoise.settings import Settings, flag

Finder = Callable[[Model], str | None]
"""Gives the words for what a model has of a feature, or None."""


def _part(words: str, test: Callable[[Model], object]) -> Finder:
    return lambda model: words if test(model) else None


def _noise(test: Callable[[Process], object], words: str = "{} noise") -> Finder:
    return lambda model: next((words.format(c.process.kind) for c in model.channels if test(c.process)), None)


FEATURES: dict[str, Finder] = {
    "baths": _part("a [[bath]]", lambda model: model.baths),
    "jumps": _part("a [[jump]]", lambda model: model.jumps),
    "drives": _part("a [[drive]]", lambda model: model.drives),
    "pulses": _part("a [[pulse]]", lambda model: model.pulses),
    "white noise": _noise(lambda process: process.is_white or process.white_rate),
    "noise with a white part": _noise(lambda process: not process.has_values),
    "coloured noise": _noise(lambda process: not process.is_white),
    "coloured noise beside a drive": lambda model: (
        _noise(lambda process: not process.is_white, "{} noise beside a drive")(model)
        if model.drives
        else None
    ),
    "non-Gaussian noise": _noise(lambda process: not process.gaussian),
    "non-Markov noise": _noise(lambda process: not process.is_markov),
    "static noise": _noise(lambda process: process.is_static),
    "recorded noise": _noise(lambda process: process.recording),
    "noise envelopes": _noise(lambda process: process.modulation, "{} noise with an envelope"),
    "jump envelopes": _part("a jump with an envelope", lambda model: any(map(jump_modulation, model.jumps))),
    "mixed states": _part("a mixed initial state", lambda model: isinstance(model.initial, MixedState)),
    "states other than products": _part(
        "an initial state that is not a product of qubits",
        lambda model: not isinstance(model.initial, ProductState),
    ),
}


class Capability(NamedTuple):
    group: str
    """A refusal names those in the same group that take the model."""
    refuses: tuple[str, ...] = ()
    because: str = ""
    """In words that follow its name."""
    needs: str | None = None
    passes_over: Mapping[str, str] = {}
    """The features that it runs with but does not act on, and what happens instead."""


METHOD, REFERENCE, FORMULA, FORMAT, OPTION = "Methods", "References", "Formulas", "Export formats", "Options"
_ENVELOPES = ("noise envelopes", "jump envelopes")
_WIDE = Capability(REFERENCE, ("baths", "non-Markov noise", *_ENVELOPES, "states other than products"))
_NO_MARKOV_LIMIT = ("static noise", "recorded noise", "coloured noise beside a drive", *_ENVELOPES)
_NO_FEEDBACK = Capability(OPTION, ("baths",), "does not apply to circuits that act on measurements")

CAPABILITIES: dict[str, Capability] = {
    "--method sse": Capability(
        METHOD, ("baths", "coloured noise", *_ENVELOPES), "takes steady white noise and jumps only"
    ),
    "--method rode": Capability(
        METHOD, ("baths", "noise with a white part", "jumps"), "takes only noise that is a function of time"
    ),
    "--method sle": Capability(METHOD, ("baths",), "has only classical noise"),
    "--method circuit": Capability(METHOD),
    "lindblad": Capability(REFERENCE, ("baths", "coloured noise"), "holds for white noise only"),
    "hierarchy": Capability(REFERENCE, ("baths", "recorded noise")),
    "cumulant": Capability(REFERENCE, ("baths", *_ENVELOPES, "jumps", "non-Gaussian noise")),
    "path-average": Capability(REFERENCE, ("baths",), needs="recorded noise"),
    "heom": Capability(REFERENCE, needs="baths"),
    "quadratic": _WIDE,
    "tensor-network": _WIDE,
    "redfield": Capability(REFERENCE, ("baths", *_NO_MARKOV_LIMIT), "needs a Markov limit"),
    "tcl2": Capability(REFERENCE, ("baths", "recorded noise", *_ENVELOPES), "needs a stationary covariance"),
    "--formula auto": Capability(FORMULA),
    "--formula strang": Capability(FORMULA),
    "--formula flips": Capability(
        FORMULA, ("coloured noise", "noise envelopes"), "needs steady white noise", "white noise"
    ),
    "--formula zeno": Capability(FORMULA, ("baths",), needs="white noise"),
    "--format qasm2": Capability(FORMAT, ("baths",), "has no feedback on single bits"),
    "--format qasm3": Capability(FORMAT),
    "absorption": Capability(OPTION, ("drives", "pulses"), "is for a system without drives and pulses"),
    "to_qutip": Capability(OPTION, ("baths", "coloured noise", "pulses"), "gives a Lindblad equation"),
    "--monitor": Capability(OPTION, _ENVELOPES, needs="jumps"),
    "--redfield": Capability(OPTION, _NO_MARKOV_LIMIT, "needs a Markov limit"),
    "--open-term": Capability(OPTION, _ENVELOPES),
    "--twirling": _NO_FEEDBACK,
    "--dynamical-decoupling": _NO_FEEDBACK,
    "--mitigate": Capability(
        OPTION, passes_over={"baths": "circuits that act on measurements are neither twirled nor decoupled"}
    ),
    "--sampling sobol": Capability(
        OPTION,
        passes_over={
            "baths": "the outcomes and the noise of a bath are drawn at random",
            "recorded noise": "the paths are taken in their order",
            "mixed states": "the members of a mixture are drawn at random",
        },
    ),
}


def objection(name: str, model: Model) -> str | None:
    """Why a method does not take the model, in words that follow its name. One without a row takes all."""
    if (capability := CAPABILITIES.get(name)) is None:
        return None
    for feature in capability.refuses:
        if found := FEATURES[feature](model):
            return f"{capability.because}, so it " * bool(capability.because) + f"cannot treat {found}"
    if capability.needs and not FEATURES[capability.needs](model):
        return f"needs {capability.needs}, and the model has none"
    return None


def require(name: str, model: Model) -> None:
    if not (reason := objection(name, model)):
        return
    is_option = CAPABILITIES[name].group == OPTION
    fix = "Leave it out, or change the model" if is_option else f"Use {others(name, model)}"
    raise InputError(f"{name} {reason}. {fix}.")


def others(name: str, model: Model) -> str:
    """Those in the same group that take the model, as in "--method sse, sle or circuit"."""
    group = CAPABILITIES[name].group
    first, *rest = (
        each
        for each, row in CAPABILITIES.items()
        if row.group == group and each != name and not objection(each, model)
    )
    *middle, last = first, *(each.split()[-1] for each in rest)
    return f"{', '.join(middle)} or {last}" if middle else last


def check_settings(model: Model, settings: Settings) -> None:
    for name in _chosen(settings):
        require(name, model)


def passed_over(model: Model, settings: Settings, *, samples_jumps: bool = False) -> list[str]:
    """A note for each part of the model on which a setting has no effect."""
    notes = [
        f"{name} does not fully apply to {found}: {instead}."
        for name in _chosen(settings)
        for feature, instead in CAPABILITIES[name].passes_over.items()
        if (found := FEATURES[feature](model))
    ]
    if settings.sampling == "sobol" and samples_jumps and model.jumps:
        notes.append("--sampling sobol does not apply to this run's jumps: they are drawn at random.")
    if settings.sampling == "sobol" and not notes and not takes_sobol_points(model, settings):
        notes.append("--sampling sobol has no effect, since this run draws no noise.")
    return notes


def takes_sobol_points(model: Model, settings: Settings) -> bool:
    """Whether any source of noise would. A solver may turn jumps into such sources."""
    diffuses = model.jumps and (settings.method == "sse" or settings.monitor)
    sampled = [each for number, each in enumerate(model.channels) if number not in (settings.redfield or ())]
    return bool(diffuses) or not all(channel.process.recording for channel in sampled)


def _chosen(settings: Settings) -> Iterator[str]:
    for name, value in settings.to_dict().items():
        if value:
            yield from (row for row in (flag(name), f"{flag(name)} {value}") if row in CAPABILITIES)

"""Open quantum dynamics as ensembles of random unitary circuits.

    import qnoise as qn

    model = qn.Model("Z0", noise=[qn.White("X0", rate=0.5)], initial=["0"], times=[0, 1, 2])
    result = qn.run(model, trajectories=1000, seed=7)

The names below are the whole public interface. Each loads its module when first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from qnoise.version import __version__ as __version__

if TYPE_CHECKING:
    from qnoise import api as absorption
    from qnoise.api import compile, estimate, export, noise_paths, resume, run, solve
    from qnoise.errors import InputError, QnoiseWarning, RunError
    from qnoise.exports.collecting import collect
    from qnoise.ir.program import Program
    from qnoise.model import Model, load
    from qnoise.physics.parts import (
        OU,
        Bath,
        Drive,
        Jump,
        OUIncrement,
        Pulse,
        Recorded,
        Spectrum,
        Static,
        Telegraph,
        Uniform,
        White,
    )
    from qnoise.results.result import Result
    from qnoise.sampling.sweeps.grid import sweep
    from qnoise.sampling.sweeps.outcome import Sweep

_EXPORTS = {
    "api": "absorption compile estimate export noise_paths resume run solve",
    "errors": "InputError QnoiseWarning RunError",
    "exports.collecting": "collect",
    "ir.program": "Program",
    "model": "Model load",
    "physics.parts": "OU Bath Drive Jump OUIncrement Pulse Recorded Spectrum Static Telegraph Uniform White",
    "results.result": "Result",
    "sampling.sweeps.grid": "sweep",
    "sampling.sweeps.outcome": "Sweep",
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}

__all__ = [
    "OU",
    "Bath",
    "Drive",
    "InputError",
    "Jump",
    "Model",
    "OUIncrement",
    "Program",
    "Pulse",
    "QnoiseWarning",
    "Recorded",
    "Result",
    "RunError",
    "Spectrum",
    "Static",
    "Sweep",
    "Telegraph",
    "Uniform",
    "White",
    "absorption",
    "collect",
    "compile",
    "estimate",
    "export",
    "load",
    "noise_paths",
    "resume",
    "run",
    "solve",
    "sweep",
]

if not TYPE_CHECKING:  # A type checker that saw __getattr__ would accept any misspelt name.

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'qnoise' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"qnoise.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__

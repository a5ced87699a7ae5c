"""Every name here is a promise. Add to these lists; never take from them."""

import dataclasses
import inspect

from typer.main import get_command

import qnoise as qn
from qnoise.cli import app

NAMES = """Drive InputError Jump Model OU OUIncrement Program Pulse QnoiseWarning Recorded Result RunError
    Spectrum Static Sweep Telegraph White
    collect compile estimate export load noise_paths resume run solve sweep"""

COMPILING = "backend tolerance step encoding formula repetitions optimize density"
EXPORTING = f"{COMPILING} method trajectories shots seed sampling sobol-points reference no-reference keep"
SIMULATING = f"""{EXPORTING} target-error aer-method bond-dimension
    scheme nonlinear monitor redfield partial-trace dims open-term"""
SETTINGS = (
    f"{SIMULATING} qpu-budget max-qpu-seconds readout-correction post-select dynamical-decoupling twirling"
)
FLAGS = {
    "run": f"{SETTINGS} out overwrite json workers scheduler yes no-wait",
    "reference": "method density out overwrite json",
    "estimate": f"{SETTINGS} json",
    "sweep": f"{SIMULATING} set out overwrite json workers scheduler",
    "resume": "trajectories target-error json workers scheduler yes no-wait max-qpu-seconds",
    "status": "json",
    "cancel": "json",
    "export": f"{EXPORTING} out format parameterized overwrite json",
    "collect": "counts partial reverse-bits out overwrite json",
    "draw": f"{COMPILING} time basis",
    "plot": "observable out overwrite",
    "examples": "out",
}

PARAMETERS = {
    "run": "model out overwrite workers scheduler progress yes wait superoperator settings",
    "resume": """folder trajectories target_error max_qpu_seconds superoperator backend workers scheduler
        progress yes wait""",
    "sweep": "model values out overwrite workers scheduler progress settings",
    "export": "model out format parameterized overwrite progress settings",
    "collect": "folder counts partial reverse_bits",
    "solve": "model method density",
    "compile": "model settings",
    "estimate": "model settings",
    "noise_paths": "model settings",
    "load": "source overrides",
}

MEMBERS = {
    "Result": """name times time_unit mean stderr reference reference_method verdict trajectories
        trajectory_error shot_error bias bias_method raw_mean raw_stderr samples density averages model
        settings details notes plot save load to_dict""",
    "Sweep": "points results table plot save load to_dict",
}


def test_python_names():
    assert sorted(qn.__all__) == dir(qn) == NAMES.split()
    assert [getattr(qn, name).__name__ for name in qn.__all__] == qn.__all__
    assert not hasattr(qn, "Settings")


def test_parameters():
    for name, parameters in PARAMETERS.items():
        assert list(inspect.signature(getattr(qn, name)).parameters) == parameters.split()


def test_members():
    for name, members in MEMBERS.items():
        kind = getattr(qn, name)
        found = {field.name for field in dataclasses.fields(kind)} | set(vars(kind))
        assert {member for member in found if member[0] != "_"} == set(members.split())


def test_commands_and_flags():
    found = {
        verb: {
            word[2:]
            for each in command.params
            for word in each.opts + each.secondary_opts
            if word[:2] == "--"
        }
        for verb, command in get_command(app).commands.items()
    }
    assert found == {verb: set(flags.split()) for verb, flags in FLAGS.items()}

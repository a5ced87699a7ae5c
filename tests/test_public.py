"""Every name here is a promise. Add to these lists; never take from them."""

import dataclasses
import doctest
import inspect
from operator import attrgetter

import pytest
from typer.main import get_command

import qnoise as qn
from qnoise.cli import app

NAMES = """Bath absorption
    Drive InputError Jump Model OU OUIncrement Program Pulse QnoiseWarning Recorded Result RunError
    Spectrum Static Sweep Telegraph Uniform White
    collect compile estimate export load noise_paths resume run solve sweep"""

COMPILING = "backend tolerance step encoding formula repetitions optimize density"
EXPORTING = f"{COMPILING} method trajectories shots seed sampling sobol-points reference no-reference keep"
SIMULATING = f"""{EXPORTING} states target-error aer-method bond-dimension
    scheme nonlinear monitor redfield partial-trace dims open-term"""
SETTINGS = (
    f"{SIMULATING} qpu-budget max-qpu-seconds readout-correction post-select dynamical-decoupling twirling"
)
FLAGS = {
    "run": f"{SETTINGS} out overwrite json workers scheduler yes no-wait",
    "absorption": f"{SETTINGS} out overwrite json workers scheduler yes no-wait",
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

# Those after the star can be given only by name.
PARAMETERS = {
    "run": "model * out overwrite workers scheduler progress yes wait superoperator settings",
    "resume": """folder * trajectories target_error max_qpu_seconds superoperator backend workers scheduler
        progress yes wait""",
    "sweep": "model values * out overwrite workers scheduler progress settings",
    "export": "model out * format parameterized overwrite progress settings",
    "collect": "folder counts * partial reverse_bits",
    "solve": "model method * density",
    "compile": "model * settings",
    "estimate": "model * settings",
    "noise_paths": "model * settings",
    "load": "source overrides",
    "Model": """hamiltonian noise * initial times observables jumps drives pulses start levels qubits units
        symmetrize name""",
    "White": "operator rate * correlation complex",
    "OU": "operator sigma tau * correlation complex",
    "OUIncrement": "operator rate tau * correlation complex",
    "Telegraph": "operator sigma tau * correlation complex",
    "Static": "operator sigma * correlation complex",
    "Uniform": "operator half_width",
    "Spectrum": "operator density band unit * correlation complex",
    "Recorded": "operator paths spacing cut subtract_mean unit",
    "Bath": "operator reorganization tau temperature * kind",
    "absorption": "model * arguments",
    "Jump": "operator rate",
    "Drive": "operator amplitude",
    "Pulse": "operator time angle",
    "Program.circuit": "self time basis * measure",
    "Program.angles": "self trajectories * seed time",
    "Result.plot": "self observables",
    "Result.save": "self folder * overwrite",
    "Sweep.plot": "self observable",
    "Sweep.save": "self folder * overwrite",
}

MEMBERS = {
    "Result": """name times time_unit mean stderr reference reference_method verdict trajectories
        trajectory_error shot_error bias bias_method raw_mean raw_stderr samples density states averages
        model settings details notes plot save load to_dict""",
    "Program": "qubits encoding formula step steps times circuit angles",
    "Sweep": "points results table plot save load to_dict",
}


def test_python_names():
    assert set(NAMES.split()) <= set(qn.__all__) and sorted(qn.__all__) == dir(qn)
    assert [getattr(qn, name).__name__ for name in qn.__all__] == qn.__all__
    assert not hasattr(qn, "Settings")


@pytest.mark.parametrize("name", PARAMETERS)
def test_parameters_keep_their_places_and_new_ones_are_optional(name):
    found = inspect.signature(attrgetter(name)(qn)).parameters
    positional, _, named = (words.split() for words in PARAMETERS[name].partition("*"))
    in_order = [key for key, each in found.items() if each.kind is each.POSITIONAL_OR_KEYWORD]
    assert in_order[: len(positional)] == positional and set(named) <= set(found)
    added = [each for key, each in found.items() if key not in positional + named]
    assert all(each.default is not each.empty or each.kind is each.VAR_KEYWORD for each in added)


def test_members():
    for name, members in MEMBERS.items():
        kind = getattr(qn, name)
        assert set(members.split()) <= {field.name for field in dataclasses.fields(kind)} | set(dir(kind))


@pytest.mark.parametrize("verb", FLAGS)
def test_commands_and_flags(verb):
    parameters = get_command(app).commands[verb].params
    found = {word for each in parameters for word in each.opts + each.secondary_opts}
    assert {f"--{flag}" for flag in FLAGS[verb].split()} <= found


@pytest.mark.parametrize("name", qn.__all__)
def test_each_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(getattr(qn, name).__doc__, {}, name, None, 0)
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    assert outcome.attempted and not outcome.failed

import numpy as np
import pytest

import qnoise as qn
from qnoise.settings import RULES, Options, Settings
from tests.command import QUICK, command, dimer

REFUSED = {
    "--trajectories 0": "--trajectories is 0",
    "--trajectories 10000000000000": "1,000,000,000,000",
    "--shots -5": "--shots is -5",
    "--seed -1": "--seed is -1",
    "--step nan": "--step is nan",
    "--tolerance inf": "finite",
    "--target-error 0": "above 0",
    "--step 0.1 --tolerance 0.01": "only one",
    "--step 1e-12": "limit",
    "--backend qiskit": "aer, native",
    "--encoding unary": "one-hot",
    "--method sse --shots 10": "--shots 10 does not apply to --method sse",
    "--method rode --backend native": "--backend native does not apply",
    "--method sle --formula lie": "--formula lie does not apply",
    "--method sse --open-term": "--method sle",
    "--method sle --redfield a": "whole numbers",
    "--scheme euler": "--method sse",
    "--backend native --aer-method mps": "--backend aer",
    "--aer-method statevector --bond-dimension 4": "mps",
    "--twirling": "a device",
    "--no-wait": "does not apply",
    "--overwrite": "--out",
    "--sobol-points 64": "--sampling sobol",
    "--sampling sobol --sobol-points 100": "power of two",
    "--workers 0": "--workers is 0",
    "--workers 100000": "--workers is 100000",
    "--workers 2 --scheduler tcp://127.0.0.1:1": "only one",
    "--backend fake_fez --workers 2": "does not apply to a device",
    "--trajectories 100000000 --keep 100000000": "--keep",
}


@pytest.mark.parametrize("flags", REFUSED)
def test_a_bad_or_misplaced_setting_is_refused(flags):
    outcome = command("run", "haken-strobl", *flags.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert REFUSED[flags] in outcome.err


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qn.run(dimer(), trajectory=5), "Did you mean 'trajectories'"),
        (lambda: qn.run(dimer(), shots=True), "whole number"),
        (lambda: qn.run(dimer(), shots=1.5), "whole number"),
        (lambda: qn.run(dimer(), backend=object()), "BackendV2"),
        (lambda: qn.run(dimer(), superoperator=np.eye(4)), "sle"),
        (lambda: qn.run(np.eye(2)), "give a Model"),
        (lambda: qn.compile(dimer(), shots=5), "--shots does not apply to compiling"),
        (lambda: qn.run(qn.Model("Z5", initial=["0"] * 6, times=[1]), density=True, shots=9), "5 qubits"),
    ],
)
def test_python_arguments_are_checked_too(call, message):
    with pytest.raises(qn.InputError, match=message):
        call()


def test_numbers_may_be_spelled_as_physicists_do():
    assert qn.run(dimer(), trajectories=1e2, shots=np.int64(3), **QUICK).trajectories == 100


def test_the_typed_keywords_are_the_settings():
    assert list(Options.__annotations__) == list(RULES)


def test_settings_survive_storage():
    settings = Settings(method="sle", partial_trace=[1, 0], sampling="sobol")
    assert Settings.from_dict(settings.to_dict()) == settings

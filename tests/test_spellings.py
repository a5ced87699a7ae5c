"""Settings as people write them: 1e4 for a count, and a step with its unit."""

import numpy as np
import pytest

import qnoise as qn
from qnoise.settings import Settings
from tests.command import QUICK, command, dimer, table

TIMED = dimer(units={"time": "ps"})


def test_whole_numbers_with_exponents(tmp_path):
    flags = QUICK | {"seed": "9.007199254740993e15", "shots": "1e1", "keep": "2.0", "workers": "1e0"}
    settings = command("run", "haken-strobl", trajectories="1.5e2", out=tmp_path, json=True, **flags).json
    wanted = {"trajectories": 150, "seed": 2**53 + 1, "shots": 10, "keep": 2}
    assert settings["settings"].items() >= wanted.items()
    assert command("resume", tmp_path, trajectories="2e2", json=True).json["trajectories"] == 200
    assert Settings(trajectories="1e4").trajectories == 10_000
    assert len(qn.compile(TIMED, step=0.5).angles(1e1, seed=1)) == 10


@pytest.mark.parametrize("text", ["1.5", "1e-1", "10.000", "1,000", "nan", "1e999", "1.00000000000000000001"])
def test_other_counts_are_refused(text):
    outcome = command("run", "haken-strobl", trajectories=text)
    assert outcome.status == 2 and "whole number" in outcome.err


def test_a_step_with_a_unit_is_the_bare_step():
    bare, written = (qn.run(TIMED, trajectories=20, **QUICK | {"step": each}) for each in (0.1, "100 fs"))
    assert written.settings == bare.settings
    np.testing.assert_array_equal(table(written.mean), table(bare.mean))
    assert qn.compile(TIMED, step="stop/10").steps[-1] == 10
    assert qn.noise_paths(TIMED, method="sle", step="100 fs", trajectories=1).integrals.shape[-1] == 10
    swept = qn.sweep(TIMED, {"step": ["50 fs", "0.1 ps"], "trajectories": ["2e1"]}, backend="native")
    assert [each.settings["step"] for each in swept.results] == [0.05, 0.1]


def test_times_with_units_on_the_command_line():
    assert command("estimate", "fmo", step="0.01 ps", json=True) == command(
        "estimate", "fmo", step=10, json=True
    )
    assert "t = 100:" in command("draw", "fmo", step="0.1 ps", time="0.1 ps").out


@pytest.mark.parametrize(
    ("model", "step", "cause"),
    [(dimer(), "1 fs", "the model has none"), (TIMED, "1 eV", "does not fit"), (TIMED, "-1 fs", "above 0")],
)
def test_a_wrong_step_is_refused(model, step, cause):
    with pytest.raises(qn.InputError, match=f"--step.*{cause}"):
        qn.run(model, step=step)

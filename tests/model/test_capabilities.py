"""The table of what each method accepts says what the methods do."""

import re
import runpy
import warnings

import numpy as np
import pytest

import qnoise as qn
from qnoise.model.capabilities import CAPABILITIES, FEATURES, METHOD, REFERENCE, objection
from tests.command import ROOT, command

PARTS = [
    {"baths": qn.Bath("N0", 0.1, 0.5, 3)},
    {"jumps": qn.Jump("lower0", 0.3, envelope="t")},
    {"noise": qn.White("Z0", 0.3, envelope="t"), "pulses": qn.Pulse("Z0", 0.5, 1)},
    {"noise": qn.White("Z0", 0.3), "initial": {"weights": [0.8, 0.2]}},
    {"noise": qn.OU("Z0", 0.3, 1), "drives": qn.Drive("Z0", "t")},
    {"noise": qn.Telegraph("Z0", 0.3, 1)},
    {"noise": qn.Static("Z0", 0.3)},
    {"noise": qn.Recorded("Z0", [[0, 0.1, -0.2], [1, 0.2, 0.1]])},
]
MODELS = [
    qn.Model("Z0", **{"initial": ["+"], "times": [1], "observables": {"x": "X0"}} | each) for each in PARTS
]


def use(name, model):
    with warnings.catch_warnings(action="ignore", category=qn.QnoiseWarning):
        if CAPABILITIES[name].group == REFERENCE:
            return qn.solve(model, name)
        method = {"backend": "native"} if name.endswith("circuit") else {"method": name.split()[1]}
        return qn.run(model, trajectories=2000, seed=1, tolerance=0.005, progress=False, **method)


def test_the_models_have_every_feature():
    assert [name for name, find in FEATURES.items() if not any(map(find, MODELS))] == []


@pytest.mark.parametrize(
    "name", [name for name, row in CAPABILITIES.items() if row.group in (METHOD, REFERENCE)]
)
def test_a_method_refuses_by_name_or_gives_the_right_curve(name):
    for model in MODELS:
        reason = objection(name, model)
        if reason and not (name == "hierarchy" and "recorded" in reason):  # which leads to path-average
            with pytest.raises(qn.InputError, match=re.escape(reason)):
                use(name, model)
        elif name not in ("redfield", "tcl2", "quadratic"):  # approximations, and one that cannot read X
            result = use(name, model)
            allowed = 4 * result.stderr["x"] + (0.01 if result.trajectories else 2e-3)
            assert abs(result.mean["x"] - qn.solve(model).mean["x"]) <= allowed


def test_a_refusal_names_the_methods_that_take_the_model():
    with pytest.raises(qn.InputError, match=r"telegraph noise\. Use --method rode, sle or circuit"):
        use("--method sse", MODELS[5])


def test_the_manual_has_the_table():
    tool = runpy.run_path(str(ROOT / "tools" / "write_capabilities.py"))
    assert tool["PAGE"].read_text(encoding="utf-8") == tool["page"]()


@pytest.mark.parametrize(("model", "is_sobol"), [(0, False), (1, False), (3, True), (7, False)])
def test_what_sobol_points_do_not_reach_is_noted(model, is_sobol):
    with pytest.warns(qn.QnoiseWarning) as caught:
        result = qn.run(MODELS[model], backend="native", sampling="sobol", trajectories=32, progress=False)
    assert any("--sampling sobol" in str(each.message) for each in caught)
    assert ("Sobol trajectories" in repr(result)) == is_sobol


def test_an_export_notes_that_it_drops_identical_trajectories(tmp_path):
    with pytest.warns(qn.QnoiseWarning, match="one trajectory is exported"):
        assert len(qn.export(MODELS[1], tmp_path, trajectories=5, progress=False)["circuits"]) == 1


def test_an_estimate_names_the_backend_that_would_run():
    assert qn.estimate(MODELS[0], step=0.5, trajectories=1)["backend"] == "native"
    assert qn.estimate(MODELS[0], step=0.5, backend="aer")["backend"] == "aer"


@pytest.fixture
def clashing(tmp_path):
    """Its parameters have the names of settings."""
    (tmp_path / "m.toml").write_text(
        '[parameters]\ndrift = 1\nkeep = 0.5\n[system]\nqubits = 1\nhamiltonian = "drift*keep*X0"\n'
        'initial = ["0"]\n[time]\ntimes = [1]\n'
    )
    return tmp_path / "m.toml"


def test_a_parameter_wins_over_a_setting_of_its_name(clashing):
    shown = command("reference", clashing, "--set", "drift=2", json=True).json
    assert shown["observables"]["N0"]["mean"] == pytest.approx([np.sin(1) ** 2])
    assert "Use --keep" in command("run", clashing, "--set", "settings.keep=2").err


def test_a_sweep_can_say_which_is_meant(clashing, tmp_path):
    values = {"keep": [0.2, 1], "settings.keep": [3]}
    qn.sweep(clashing, values, backend="native", trajectories=16, out=tmp_path / "s", progress=False)
    results = qn.resume(tmp_path / "s", trajectories=32, progress=False).results
    assert [each.mean["N0"][0] for each in results] == pytest.approx(np.sin([0.2, 1]) ** 2)
    assert [each.settings["keep"] for each in results] == [3, 3]


def test_a_function_s_keyword_wins_unless_it_has_a_default():
    def required(step):
        return qn.Model(f"{step}*X0", initial=["0"], times=[1])

    def optional(step=1):
        return required(step)

    found = [qn.sweep(each, {"step": [0.3]}, backend="native").results[0] for each in (required, optional)]
    assert [each.mean["N0"][0] for each in found] == pytest.approx(np.sin([0.3, 1]) ** 2)
    assert [each.settings["step"] for each in found] == [None, 0.3]

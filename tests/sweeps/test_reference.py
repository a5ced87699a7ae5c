"""Sweeps that sample nothing, and how any sweep is shown."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import qnoise as qn
from qnoise.model.reading.units import Units
from qnoise.sampling.sweeps import folder
from qnoise.sampling.sweeps.plot import draw_sweep
from tests.command import command, dimer

RATES = ("sweep", "haken-strobl", "--set", "noise.0.rate=0.1,2,5")


@pytest.mark.parametrize(("method", "used"), [("reference", "lindblad"), ("TCL2", "tcl2")])
def test_dephasing_follows_its_closed_form(method, used):
    def qubit(rate):
        noise = qn.White("0.5*Z0", rate=rate)
        return qn.Model("0", noise, initial=["+"], times=[0, 1], observables={"X": "X0"})

    sweep = qn.sweep(qubit, {"rate": [1, 3]}, method=method)
    assert [(each.trajectories, each.reference_method) for each in sweep.results] == [(0, used)] * 2
    np.testing.assert_allclose(sweep.table["mean"], np.exp([0, -0.5, 0, -1.5]), atol=1e-5)
    assert "±" not in repr(sweep) and "seed" not in repr(sweep)


def test_it_is_interrupted_resumed_and_drawn(tmp_path, monkeypatch):
    solve, solved = folder.reference_result, []

    def stop_at_the_third(*arguments):
        solved.append(arguments)
        if len(solved) == 3:
            raise KeyboardInterrupt
        return solve(*arguments)

    monkeypatch.setattr(folder, "reference_result", stop_at_the_third)
    assert command(*RATES, method="reference", out=tmp_path).status == 1
    assert command("status", tmp_path).out.startswith("2 of 3 points. To finish")
    assert command("resume", tmp_path, json=True).json == command(*RATES, method="reference", json=True).json
    assert len(solved) == 4
    assert command("status", tmp_path).out == "3 of 3 points. Finished.\n"
    assert "samples nothing" in command("resume", tmp_path, trajectories=10).err
    assert command("plot", tmp_path).status == 0
    assert command(*RATES, method="sse", step=0.05, trajectories=20, out=tmp_path, overwrite=True).status == 0
    assert command("status", tmp_path, json=True).json["trajectories"] == 60


def test_references_and_samples_mix_and_a_refused_one_is_reported(tmp_path):
    methods = ("--set", "method=cumulant,lindblad,sse", "--trajectories", "20", "--step", "0.05")
    assert command("sweep", "haken-strobl", *methods, out=tmp_path).status == 1
    said = command("status", tmp_path).out
    assert "Refused at method = cumulant" in said and "2 of 3 points, 1 refused; 20 of 20" in said
    assert command("resume", tmp_path, trajectories=30).status == 1
    sweep = qn.Sweep.load(tmp_path)
    assert [each.trajectories for each in sweep.results] == [0, 30]
    data = sweep.to_xarray()
    assert data["mean"].isnull().all(["observable", "time"]).values.tolist() == [True, False, False]
    assert "commute" in data["refused"].sel({"set.method": "cumulant"}).item()
    sampled = data["mean"].sel({"set.method": "sse", "observable": "P1"})
    np.testing.assert_array_equal(sampled, sweep.results[1].mean["P1"])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ((*RATES, "--trajectories", "0"), "--method reference"),
        (("run", "haken-strobl", "--trajectories", "0"), "qnoise reference"),
        (("run", "haken-strobl", "--method", "lindblad"), "qnoise reference"),
        ((*RATES, "--method", "reference", "--shots", "5"), "--shots does not apply"),
        ((*RATES, "--method", "reference", "--set", "step=1,2"), "--step does not apply"),
        ((*RATES, "--method", "reference", "--workers", "2"), "--workers does not apply"),
    ],
)
def test_other_spellings_are_pointed_to_the_right_one(words, message):
    outcome = command(*words)
    assert outcome.status == 2 and message in outcome.err


def test_a_dataset_joins_the_times_of_all_points():
    def model(rate, time):
        return dimer(rate, times=np.arange(time) * 0.1 if time == 4 else [0, 0.3, 0.6])

    sweep = qn.sweep(model, {"rate": [2, 1], "time": [4, 3]}, method="reference")
    data = sweep.to_xarray()["mean"].sel(observable="P1")
    assert data.dims == ("rate", "set.time", "time") and data.time.values.tolist() == [0, 0.1, 0.2, 0.3, 0.6]
    first, middle, last = sweep.results[3].mean["P1"]
    np.testing.assert_array_equal(data.sel({"rate": 1, "set.time": 3}), [first, np.nan, np.nan, middle, last])


def test_units_stand_wherever_swept_values_do(tmp_path):
    values = {"system.hamiltonian.0.0": 200, "noise.0.rate": [10, 100], "time.stop": ["100fs", "200 fs"]}
    qn.sweep("fmo-transport", values, method="reference", out=tmp_path)
    sweep = qn.resume(tmp_path)
    assert "noise.0.rate (1/ps)" in repr(sweep) and "time.stop (fs)" in repr(sweep)
    assert set(sweep.table["noise.0.rate.unit"]) == {"1/ps"} and set(sweep.table["time.stop.unit"]) == {"fs"}
    assert qn.Sweep.load(tmp_path).to_xarray()["system.hamiltonian.0.0"].units == "cm-1"
    figure = draw_sweep(sweep, Figure())
    figure.draw_without_rendering()
    title = figure.axes[1].get_legend().get_title()
    assert figure.axes[0].get_xlabel() == "noise.0.rate (1/ps)"
    assert title.get_text() == "noise.0.rate (1/ps)\ntime.stop (fs)"
    assert figure.get_suptitle().endswith("system.hamiltonian.0.0 = 200 cm⁻¹")
    assert title.get_window_extent().x1 <= figure.bbox.x1


def test_values_in_different_units_share_no_scale():
    sweep = qn.sweep("fmo-transport", {"noise.0.rate": [10, "10 cm-1"]}, method="reference")
    panel = Figure().subplots()
    assert sweep.plot(ax=panel).axes == [panel]
    assert [label.get_text() for label in panel.get_xticklabels()] == ["10 1/ps", "10 cm⁻¹"]


@pytest.mark.parametrize(
    ("key", "old", "new", "read_in"),
    [
        ("noise.0.rate", "100 cm-1", 10, "1/fs"),
        ("noise.0.rate", "100 cm-1", "2*5", "1/fs"),
        ("time.times", [0, "1ps"], [0, 2], "fs"),
        ("noise.0", {"sigma": "5 meV"}, {"sigma": 6}, "cm-1"),
        ("noise.0.rate", "100 cm-1", "10 1/ps", None),
        ("noise.0.rate", "1 fs^-1", 10, None),
        ("noise.0.sigma", "100 1/cm", 10, None),
        ("noise.0.rate", 1, 10, None),
    ],
)
def test_a_lost_unit_is_warned_of(key, old, new, read_in, recwarn):
    Units("cm-1", "fs").warn_of_lost_unit(key, old, new)
    assert [f"is read in {read_in}." in str(each.message) for each in recwarn] == [True] * bool(read_in)

import csv

import numpy as np
import pytest

import qnoise as qn
from qnoise.cli.assignments import read_assignments
from qnoise.sampling.folder import RunFolder
from qnoise.sampling.progress import Progress
from tests.command import QUICK, command, dimer

GRID = ("--set", "noise.0.rate=0.1,2", "--set", "system.initial=0,1")


def test_each_row_is_that_of_a_single_run(tmp_path):
    outcome = command("sweep", "haken-strobl", *GRID, out=tmp_path, trajectories=50, **QUICK)
    assert outcome.status == 0 and outcome.out.count("agrees") == 4
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert len(rows) == 4 * 2 * 51
    single = qn.run(
        qn.load("haken-strobl", {"noise.0.rate": 2, "system.initial": 0}), trajectories=50, **QUICK
    )
    wanted = ("2", "0", "P1")
    chosen = [
        row for row in rows if (row["noise.0.rate"], row["system.initial"], row["observable"]) == wanted
    ]
    assert [float(row["mean"]) for row in chosen] == single.mean["P1"].tolist()
    assert command("plot", tmp_path, observable="P1", out=tmp_path / "P1.pdf").status == 0
    assert command("sweep", "haken-strobl", *GRID, out=tmp_path).status == 2


def test_a_function_and_a_setting_can_be_swept_with_one_seed():
    sweep = qn.sweep(
        dimer, {"rate": np.array([0.1, 1.0]), "step": [0.5, 0.1]}, backend="native", formula="lie"
    )
    assert sweep.points[1] == {"rate": 0.1, "step": 0.1}
    assert len({result.settings["seed"] for result in sweep.results}) == 1
    assert sweep.results[0].bias["P0"].max() > 2 * sweep.results[1].bias["P0"].max()
    assert list(sweep.table)[:5] == ["rate", "step", "time", "observable", "mean"]
    assert "rate" in repr(sweep) and "rate" in sweep._repr_html_()


def test_an_interrupted_sweep_keeps_its_points_and_resumes(tmp_path, monkeypatch):
    def update(_, done, total):
        if done == 2 and total < 50:  # points, and not trajectories
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Progress, "update", update)
        assert command("sweep", "haken-strobl", *GRID, out=tmp_path, trajectories=50, **QUICK).status == 1
    assert len(qn.Sweep.load(tmp_path).points) == 2
    assert command("status", tmp_path, json=True).json["trajectories"] == 100
    expected = command("sweep", "haken-strobl", *GRID, trajectories=80, json=True, **QUICK).json
    assert command("resume", tmp_path, trajectories=80, json=True).json == expected


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--set noise.0.rate=1,-1", "At noise.0.rate = -1"),
        ("--set noise.0.rat=1", "rate"),
        ("--set noise.0.rate", "Write it like"),
        ("--set step=0.1 --set step=0.2", "twice"),
        ("--set step=0.1 --step 0.2", "both swept and set"),
        ("--set noise.0.rate=1 --backend fake_fez", "simulators"),
        (" ".join(f"--set {key}={','.join('1' * 30)}" for key in "abc"), "27,000 points"),
    ],
)
def test_a_bad_point_is_refused_before_any_runs(flags, message, tmp_path):
    outcome = command("sweep", "haken-strobl", *flags.split(), out=tmp_path / "out")
    assert outcome.status == 2 and message in outcome.err
    assert not (tmp_path / "out").exists()


def test_values_are_read_as_in_a_model_file():
    read = read_assignments(['a=1, .5,1e3,100 cm-1,"x,y",[1, 0],0.5*(X0 + Z0),true', "target-error=0.1"])
    assert read == {
        "a": [1, 0.5, 1000.0, "100 cm-1", "x,y", [1, 0], "0.5*(X0 + Z0)", True],
        "target_error": [0.1],
    }


def test_a_refused_point_does_not_end_the_sweep(tmp_path):
    methods = ("--set", "method=sse,rode,sle", "--trajectories", "100", "--step", "0.02", "--seed", "1")
    first = command("sweep", "haken-strobl", *methods, out=tmp_path)
    for outcome in first, command("resume", tmp_path, trajectories=120):
        assert outcome.status == 1 and outcome.out.count("agrees") == 2
        assert "Refused at method = rode" in outcome.out and "function of time" in outcome.err
    stored = qn.Sweep.load(tmp_path)
    assert [point["method"] for point in stored.points] == ["sse", "sle"]
    assert [result.trajectories for result in stored.results] == [120, 120]
    assert [(each["index"], each["point"]) for each in stored.refused] == [(1, {"method": "rode"})]
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert [(row["method"], row["mean"]) for row in rows if row["refused"]] == [("rode", "")]


def test_a_sweep_with_no_point_that_runs_is_an_error():
    with pytest.raises(qn.InputError, match=r"No point could be run.*function of time"):
        qn.sweep("haken-strobl", {"noise.0.rate": [1, 2]}, method="rode")


def test_a_sweep_that_is_killed_while_it_is_extended_ends_with_equal_totals(tmp_path, monkeypatch):
    qn.sweep(dimer, {"rate": [0.1, 0.5, 1]}, out=tmp_path, trajectories=50, **QUICK)
    save = RunFolder.save

    def save_first_only(folder):
        if folder.path.name != "point-0000":
            raise SystemExit
        save(folder)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(RunFolder, "save", save_first_only)
        qn.resume(tmp_path, trajectories=80)
    assert [result.trajectories for result in qn.resume(tmp_path).results] == [80, 80, 80]

import json
import os
import subprocess
import sys

import pytest

import qnoise as qn
from qnoise import api as runs
from qnoise.model import examples
from tests.command import QUICK, command


def test_help_loads_no_heavy_library():
    script = """
import sys, qnoise, qnoise.cli
for words in (["--help"], ["run", "--help"], ["--version"]):
    assert qnoise.cli.main(words) == 0
sys.exit(" ".join({"qiskit", "qutip", "numba", "matplotlib", "scipy"} & sys.modules.keys()) or 0)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "--trajectories" in done.stdout


def test_the_main_job(tmp_path):
    outcome = command("run", "haken-strobl", trajectories=50, shots=100, seed=1, out=tmp_path)
    assert outcome.status == 0 and "Agrees with the lindblad reference" in outcome.out
    assert len(outcome.out.splitlines()) < 36
    assert {"result.json", "populations.csv", "populations.png"} <= {file.name for file in tmp_path.iterdir()}


def test_run_reference_and_the_file_share_one_shape(tmp_path):
    run = command("run", "haken-strobl", out=tmp_path, json=True, **QUICK).json
    reference = command("reference", "haken-strobl", json=True).json
    assert run == json.loads((tmp_path / "result.json").read_text())
    assert (
        run.keys() == reference.keys() >= {"format", "model", "settings", "times", "reference", "observables"}
    )
    assert (run["format"], run["settings"]["seed"], run["reference"]) == (1, 1, "lindblad")
    exact = reference["observables"]["P1"]
    assert run["observables"]["P1"]["reference"] == exact["mean"] == exact["reference"]
    assert set(exact["stderr"]) == {0}


def test_an_earlier_result_is_protected_before_any_work(tmp_path, monkeypatch):
    assert command("reference", "haken-strobl", out=tmp_path).status == 0
    earlier = (tmp_path / "result.json").read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(runs, "prepare", None)
        refused = command("run", "haken-strobl", out=tmp_path)
        assert refused.status == 2 and "--overwrite" in refused.err
        assert command("run", "haken-strobl", out=tmp_path / "result.json" / "inside").status == 2
    assert command("run", "haken-strobl", out=tmp_path, overwrite=True, step=1e-12).status == 2
    assert (tmp_path / "result.json").read_bytes() == earlier


def test_overwriting_forgets_the_earlier_checkpoint(tmp_path):
    settings = {**QUICK, "trajectories": 10_000, "json": True}
    assert command("run", "haken-strobl", out=tmp_path, **settings | {"seed": 2}).status == 0
    again = command("run", "haken-strobl", out=tmp_path, overwrite=True, **settings).json
    assert again == command("run", "haken-strobl", **settings).json


def test_bad_input_names_the_place_and_shows_no_traceback(tmp_path):
    model = tmp_path / "bad.toml"
    model.write_text(examples.path("haken-strobl").read_text().replace("rate = 0.5", "rate = -0.5"))
    outcome = command("run", model, json=True)
    assert (outcome.status, outcome.out) == (2, "")
    assert all(word in outcome.err for word in ("bad.toml", "rate", "-0.5"))


@pytest.mark.parametrize("verb", ["resume", "plot", "status"])
def test_a_folder_that_holds_nothing_is_bad_input(verb, tmp_path):
    assert command(verb, tmp_path).status == command(verb, tmp_path / "absent").status == 2
    assert not list(tmp_path.iterdir())


def test_examples_are_listed_printed_and_copied_with_their_data(tmp_path):
    assert all(name in command("examples").out for name in examples.names())
    assert command("examples", "haken-strobl").out == examples.path("haken-strobl").read_text()
    assert "fmo.dat" in command("examples", "fmo").err
    for name in examples.names():
        assert command("examples", name, out=tmp_path).status == 0
        assert qn.load(tmp_path / f"{name}.toml") == qn.load(name)
    assert command("examples", "fmo", out=tmp_path).status == command("examples", "nothing").status == 2


def test_draw_shows_the_first_order_circuit_of_the_paper():
    drawn = command("draw", "qubit-dephasing", formula="lie", step=0.1).out
    assert "┤ Rz(-0.1) ├┤ Rx(0.4) ├┤ Rz(θ0) ├┤M├" in drawn
    assert "first 400 gates" in command("draw", "qubit-dephasing", formula="lie", step=0.01, time=5).out
    assert "nearest is 0.1" in command("draw", "qubit-dephasing", step=0.1, time=0.12).err


def test_plot_draws_a_stored_result_again(tmp_path):
    qn.solve("haken-strobl").save(tmp_path)
    picture = tmp_path / "one.svg"
    assert command("plot", tmp_path, observable="P1", out=picture).status == 0
    assert "P1" in picture.read_text() and "<!-- P0 -->" not in picture.read_text()
    assert command("plot", tmp_path, out=picture).status == 2
    assert "P0, P1" in command("plot", tmp_path, observable="Q").err


def test_a_legacy_code_page_does_not_stop_the_output():
    words = [sys.executable, "-m", "qnoise", "run", "--help"]
    done = subprocess.run(words, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0 and b"--trajectories" in done.stdout


@pytest.mark.parametrize(("flag", "value"), [("--tolerance", "1e-9"), ("--step", "1e-6")])
def test_a_hopeless_accuracy_is_refused(flag, value):
    refused = command("run", "haken-strobl", flag, value)
    assert refused.status == 2 and flag in refused.err

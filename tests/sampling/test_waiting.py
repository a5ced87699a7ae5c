"""Progress, signals, and a reference that never ends."""

import io
import signal
import subprocess
import sys
import time
from contextlib import redirect_stderr

import pytest

import qnoise as qn
from qnoise.results import build
from qnoise.sampling import experiment, progress
from qnoise.stages import open_stages, stage
from tests.command import QUICK, command, dimer

PATIENCE = 60


@pytest.mark.parametrize("verb", ["run", "estimate", "draw"])
def test_a_stage_that_lasts_is_announced_off_a_terminal(verb, monkeypatch):
    def slow(*arguments, **options):
        deadline = time.monotonic() + PATIENCE
        with stage("Pondering"):
            while "Pondering" not in sys.stderr.getvalue() and time.monotonic() < deadline:
                time.sleep(0.01)
        return compile_model(*arguments, **options)

    compile_model = experiment.compile_model
    monkeypatch.setattr(experiment, "compile_model", slow)
    monkeypatch.setattr(progress, "_FIRST_LINE_SECONDS", 0.05)
    outcome = command(verb, "haken-strobl", step=0.1, backend="native")
    assert outcome.status == 0 and "Compiling > Pondering" in outcome.err
    assert not open_stages()


@pytest.mark.parametrize("shown", [True, False])
def test_counts_are_shown_only_with_progress_and_never_over_a_question(shown, monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_LINE_SECONDS", 0)
    monkeypatch.setattr(progress, "_TICK_SECONDS", 0.001)
    with redirect_stderr(io.StringIO()) as err, progress.Progress(shown) as display, display.counting("Rows"):
        display.update(8, 20)
        deadline = time.monotonic() + (PATIENCE if shown else 0.2)
        while "Rows: 8 of 20" not in err.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
        with display.paused():
            before = err.getvalue()
            time.sleep(0.2)
            assert err.getvalue() == before
    assert "Rows: 8 of 20" in before if shown else before == ""


@pytest.mark.parametrize("error", [MemoryError, ZeroDivisionError, KeyboardInterrupt])
def test_a_failing_reference_leaves_the_result_and_resume_adds_it(error, tmp_path, monkeypatch):
    def fail(_):
        saved.append(qn.Result.load(tmp_path))
        raise error

    saved, expected = [], command("run", "haken-strobl", json=True, **QUICK).json
    with monkeypatch.context() as patch:
        patch.setattr(build, "solve_reference", fail)
        outcome = command("run", "haken-strobl", out=tmp_path, **QUICK)
    assert outcome.status == (error is KeyboardInterrupt) and "qnoise resume" in outcome.err
    for result in saved[0], qn.Result.load(tmp_path):
        assert result.reference is None
        assert result.mean["P1"].tolist() == expected["observables"]["P1"]["mean"]
    assert command("resume", tmp_path, json=True).json == expected
    assert command("status", tmp_path, json=True).json["finished"]


def test_ctrl_c_in_the_reference_hands_the_result_to_python(monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(build, "solve_reference", interrupt)
    with pytest.raises(KeyboardInterrupt) as caught, pytest.warns(qn.QnoiseWarning, match="interrupted"):
        qn.run(dimer(), **QUICK)
    assert caught.value.result.trajectories == 1000


def signalled(setup, words, cue, ending):
    """The status and messages of a command that gets a signal once it has printed `cue`."""
    code = f"import sys, time\n{setup}\nfrom qnoise.cli import main\nsys.exit(main())"
    arguments = [sys.executable, "-c", code, *map(str, words)]
    with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any(cue in line for line in process.stderr)
            time.sleep(0.5)
            process.send_signal(ending)
            return process.wait(PATIENCE), process.stderr.read()
        finally:
            process.kill()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
class TestSignals:
    """Each of these calls would go on for far longer than the tests wait."""

    def test_inside_aer(self, tmp_path):
        model = tmp_path / "wide.toml"
        model.write_text(
            '[system]\nqubits = 22\nhamiltonian = "sum(X[i] X[i+1] + Z[i] for i in range(21))"\n'
            'initial = { repeat = ["0"] }\n[time]\nstop = 100\npoints = 2\n[observables]\nz = "Z0"\n'
        )
        setup = (
            "from qnoise.simulators.aer import engine\napart = engine.sample_apart\n"
            "engine.sample_apart = lambda *call: print('cue', file=sys.stderr) or apart(*call)"
        )
        words = ["run", model, "--backend=aer", "--step=0.05"]
        status, err = signalled(setup, words, "cue", signal.SIGTERM)
        assert status == 1 and "Interrupted" in err and "leaked" not in err

    def test_inside_a_worker_thread(self):
        setup = (
            "from qnoise.sampling.experiment import Batches\n"
            "Batches.compute = lambda *_: print('cue', file=sys.stderr) or time.sleep(1000)"
        )
        status, err = signalled(setup, ["run", "haken-strobl", "--backend=native"], "cue", signal.SIGTERM)
        assert status == 1 and "Interrupted" in err

    def test_inside_compiled_code_that_holds_the_interpreter(self, tmp_path):
        setup = (
            "import itertools\nfrom qnoise.results import build\n"
            "build.solve_reference = lambda _: print('cue', file=sys.stderr) or sum(itertools.repeat(0))"
        )
        words = ["run", "haken-strobl", "--backend=native", "--out", tmp_path]
        status, err = signalled(setup, words, "cue", signal.SIGTERM)
        assert status == -signal.SIGKILL and f"qnoise resume {tmp_path}" in err
        assert qn.Result.load(tmp_path).trajectories == 1000
        assert qn.resume(tmp_path).reference_method == "lindblad"

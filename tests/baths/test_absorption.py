import json

import numpy as np
import pytest
from scipy.linalg import expm

import qnoise as qn
from tests.baths.helpers import CASES, UNITS, case, excess, table
from tests.command import command

DIPOLES = np.array([[1, 0, 0.2], [0.6, 0.8, 0], [0, -0.5, 1]])
TRIMER = np.array([[12, 1, 0], [1, 10, 0.5j], [0, -0.5j, 11]])


def absorb(model, **settings):
    return qn.absorption(model, progress=False, **{"backend": "native", "seed": 1, **settings})


def kubo(points=41, stop=8, **others):
    noise = qn.OU("P0", sigma=1, tau=1)
    times = np.linspace(0, stop, points)
    return qn.Model([[5, 0], [0, 3]], noise, dipoles=[[0, 2, 0], [0, 0, 0]], times=times, **others)


def test_kubos_line():
    result = absorb(kubo(), trajectories=20_000)
    times = result.times
    response = np.exp(-1j * times - (times - 1 + np.exp(-times)))
    assert excess(result, np.column_stack([response.real, response.imag])) < 1e-3
    _, energy, mean, stderr, reference = result.spectrum
    exact = np.trapezoid(response * np.exp(1j * np.outer(energy - 4, times)), times).real / np.pi
    assert reference == pytest.approx(exact, abs=1e-6) and np.all(abs(mean - exact) < 5 * stderr + 1e-6)
    assert energy[mean.argmax()] == pytest.approx(5, abs=0.1)
    assert mean.sum() * (energy[1] - energy[0]) == pytest.approx(1)


def test_a_sink_at_zero_does_not_fold_the_line():
    noise, trap = qn.White("P0", rate=1), qn.Jump("|1><0|", rate=1)
    times = np.linspace(0, 8, 41)
    model = qn.Model([[50, 0], [0, 0]], noise, jumps=trap, dipoles=[[1, 0, 0], [0, 0, 0]], times=times)
    result = absorb(model)
    line = result.spectrum
    assert line.reference == pytest.approx(1 / np.pi / (1 + (line.energy - 50) ** 2), abs=0.003)
    assert line.energy[line.mean.argmax()] == pytest.approx(50, abs=0.2) and not result.notes


def test_the_error_bars_of_the_line_are_its_scatter():
    lines = [
        absorb(kubo(), trajectories=500, seed=seed, step=0.2, reference=False).spectrum for seed in range(40)
    ]
    ratio = np.std([line.mean for line in lines], axis=0) / np.mean([line.stderr for line in lines], axis=0)
    assert 0.85 < np.median(ratio) < 1.15 and ratio.max() < 1.5


@pytest.mark.parametrize(
    "settings", [{}, {"encoding": "one-hot"}, {"backend": "aer", "trajectories": 40}, {"shots": 50}]
)
def test_three_axes_under_white_noise_and_a_jump(settings):
    """Both only damp the coherence with the ground state."""
    times = np.linspace(0, 6, 13)
    model = qn.Model(
        TRIMER, qn.White("sites", 1.6), jumps=qn.Jump("|2><0|", 0.6), dipoles=DIPOLES, times=times
    )
    generator = -1j * (TRIMER - 11 * np.eye(3)) - 0.8 * np.eye(3) - np.diag([0.3, 0, 0])
    response = np.array([np.trace(DIPOLES.T @ expm(generator * t) @ DIPOLES) for t in times]) / np.sum(
        DIPOLES**2
    )
    result = absorb(model, **{"step": 0.125, "trajectories": 500, **settings})
    expected = np.column_stack([response.real, response.imag])
    assert table(result.reference) == pytest.approx(expected, abs=1e-6) and excess(result, expected) < 0.005


def test_a_dimer_in_baths():
    model, answer = case("dimer-line")
    result = absorb(model, trajectories=2**16, step=5)
    assert excess(result, answer) < 0.003 and np.abs(table(result.reference) - answer).max() < 5e-4
    assert result.spectrum.unit == "cm-1" and result.spectrum.energy[
        result.spectrum.mean.argmax()
    ] == pytest.approx(161, abs=15)


def test_the_command_its_files_and_resuming(tmp_path):
    words = "--backend", "native", "--step", "10", "--no-reference", "--json", "--out", tmp_path
    data = json.loads(command("absorption", CASES / "dimer-line.toml", *words).out)
    assert list(data["observables"]) == ["real", "imag"] and data["spectrum"]["unit"] == "cm-1"
    assert (tmp_path / "spectrum.csv").read_text().startswith("energy,absorption,stderr\n")
    assert qn.Result.load(tmp_path).plot().axes[0].get_xlabel() == "energy (cm⁻¹)"
    longer = qn.resume(tmp_path, trajectories=4 * data["trajectories"], progress=False)
    assert longer.spectrum.stderr.max() == pytest.approx(max(data["spectrum"]["stderr"]) / 2, rel=0.1)


def test_a_plain_run_of_a_model_with_dipoles_has_no_spectrum():
    model = kubo(observables={"real": "P0", "imag": "P1"})
    assert qn.run(model, backend="native", progress=False).spectrum is None


@pytest.mark.parametrize(
    ("model", "advice"), [(kubo(stop=1), "Raise stop"), (kubo(points=4), "Raise points")]
)
def test_poor_output_times_draw_a_warning(model, advice):
    with pytest.warns(qn.QnoiseWarning, match=advice):
        absorb(model)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("haken-strobl", "needs transition dipoles"),
        (kubo(drives=qn.Drive("P0", "t")), "drives and pulses"),
        (qn.Model(TRIMER, dipoles=DIPOLES, times=[0, 1, 3], units=UNITS), "even output times"),
    ],
)
def test_refusals(model, message):
    with pytest.raises(qn.InputError, match=message):
        absorb(model)

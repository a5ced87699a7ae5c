import numpy as np
import pytest

import qnoise
from qnoise.errors import InputError
from qnoise.hardware.planning import allocation
from qnoise.hardware.planning.allocation import Variances, allocate
from qnoise.settings import Settings

VARIANCES = Variances(np.array([[0.08, 0.01]]), np.array([[0.16, 0.2]]), "test")


def cost(trajectories, shots):
    return 2 + trajectories * (0.005 + 0.00025 * shots)


def choose(**settings):
    return allocate(Settings(backend="fake_fez", **settings), VARIANCES, cost)


def test_a_target_is_met_at_nearly_the_least_cost():
    trajectories, shots = choose(target_error=0.01)
    assert VARIANCES.error(trajectories, shots) <= 0.01 < VARIANCES.error(trajectories - 1, shots)
    least = 2 + (np.sqrt(0.08 * 0.005) + np.sqrt(0.16 * 0.00025)) ** 2 / 0.01**2
    assert least <= cost(trajectories, shots) < 1.01 * least


def test_a_budget_is_used_up_for_nearly_the_least_error():
    trajectories, shots = choose(qpu_budget=60)
    assert cost(trajectories, shots) <= 60 < cost(trajectories + 1, shots)
    least = (np.sqrt(0.08 * 0.005) + np.sqrt(0.16 * 0.00025)) / np.sqrt(58)
    assert least <= VARIANCES.error(trajectories, shots) < 1.01 * least


def test_given_shots_stay_and_given_trajectories_are_a_cap():
    assert choose(target_error=0.01, shots=100) == (816, 100)
    trajectories, shots = choose(target_error=0.01, trajectories=850)
    assert trajectories <= 850 and VARIANCES.error(trajectories, shots) <= 0.01


def test_a_loose_target_never_gives_a_tiny_sample():
    assert choose(target_error=0.5) == (32, 2)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [({"target_error": 1e-300}, "reach only"), ({"qpu_budget": 2.1}, "even 32 trajectories")],
)
def test_the_impossible_is_refused(settings, complaint):
    with pytest.raises(InputError, match=complaint):
        choose(**settings)


def test_the_pilot_finds_the_variances_of_a_random_phase(monkeypatch):
    """⟨X⟩ = cos φ with Var φ = 4·rate·t, and one shot has variance 1 − cos² φ."""
    noise = [qnoise.White("Z0", rate=0.25)]
    program = qnoise.compile(
        qnoise.Model("0*Z0", noise=noise, initial=["+"], times=[1.0], observables={"X": "X0"})
    )
    square = (1 + np.exp(-2)) / 2
    pilot = Variances.of(program, seed=0)
    assert pilot.trajectory.item() == pytest.approx(square - np.exp(-1), abs=0.04)
    assert pilot.shot.item() == pytest.approx(1 - square, abs=0.04)
    monkeypatch.setattr(allocation, "LARGEST_PILOT_QUBITS", 0)
    assert Variances.of(program, seed=0).largest(shots=10**9) == pytest.approx(1)

import numpy as np
import pytest

from qnoise.errors import InputError, QnoiseWarning
from qnoise.model import Recorded, Spectrum, Telegraph, White
from tests.model.helpers import build, dense

pytestmark = pytest.mark.filterwarnings("error")

GHZ = {"energy": "GHz", "time": "ns"}


@pytest.mark.parametrize(
    ("correlation", "channels"),
    [([[1, 0.8, -0.1], [0.8, 1, 0.2], [-0.1, 0.2, 1]], 3), (np.ones((3, 3)), 1), (np.eye(3), 3)],
)
def test_independent_channels_have_the_given_correlation(correlation, channels):
    model = build("P2", White("sites", 1, correlation=correlation))
    weights = np.array([channel.operator.diagonal() for channel in model.channels])
    assert len(weights) == channels
    assert np.allclose(weights.T @ weights, correlation)
    on_qubits = build("Z2", White(["Z0", "Z1", "Z2"], 1, correlation=correlation))
    found = [[channel.operator.terms.get(((q, "Z"),), 0) for q in range(3)] for channel in on_qubits.channels]
    assert np.allclose(found, weights)


@pytest.mark.parametrize(("hamiltonian", "lowering"), [("Z0", "lower0"), ("P1", "|0><1|")])
def test_complex_white_noise_drives_both_ways_at_the_rate(hamiltonian, lowering):
    model = build(hamiltonian, White(lowering, 1, complex=True))
    state, lower = np.array([[0.7, 0.2 + 0.1j], [0.2 - 0.1j, 0.3]]), np.array([[0, 1], [0, 0]])
    operators = [dense(model, channel.operator) for channel in model.channels]
    assert np.allclose(
        sum(r @ state @ r for r in operators), lower @ state @ lower.T + lower.T @ state @ lower
    )


@pytest.mark.parametrize(
    "spectrum",
    [
        Spectrum("Z0", "3/w", band=[1, "4000 MHz"], frequency_unit="GHz"),
        Spectrum("Z0", lambda w: 3 / w, band=(1, 4), frequency_unit="GHz"),
        Spectrum("Z0", [[1, 3], [4, 0.75]]),
        Spectrum("Z0", [[1, 3000], [4, 750]], unit="1/µs"),
    ],
)
def test_a_spectrum_is_a_rate_at_an_energy(spectrum):
    process = build("Z0", spectrum, units=GHZ).channels[0].process
    assert process.density(2 * np.pi * np.array([0.5, 2, 5])) == pytest.approx([0, 1.5, 0])


def test_recorded_columns_are_paths_of_one_operator_or_one_for_each():
    table = np.array([[0, 1, -2], [0.5, -3, 4], [1, 2, -1]])
    (one,) = build("Z0", Recorded("Z0", table), units=GHZ).channels
    assert np.allclose(one.process.paths, 2 * np.pi * table[:, 1:].T)
    noise = Recorded("sites", table[:, 1:], spacing="1000 ps", cut=True, unit="MHz")
    first, second = build("P1", noise, units=GHZ).channels
    assert np.allclose(first.process.paths, 2e-3 * np.pi * np.array([[1, -3], [-3, 2]]))
    assert np.allclose(second.process.paths, 2e-3 * np.pi * np.array([[-2, 4], [4, -1]]))


def test_a_large_recorded_mean_is_pointed_out_or_removed():
    table = [[0, 12401, 12399], [1, 12398, 12402]]
    with pytest.warns(QnoiseWarning, match="subtract_mean"):
        build("Z0", Recorded("Z0", table))
    assert build("Z0", Recorded("Z0", table, subtract_mean=False)).channels[0].process.paths.min() == 12398
    centred = build("Z0", Recorded("Z0", table, subtract_mean=True))
    assert centred.channels[0].process.paths.tolist() == [[1, -2], [-1, 2]]


def test_one_recorded_path_is_pointed_out():
    with pytest.warns(QnoiseWarning, match="one path"):
        build("Z0", Recorded("Z0", [1, -2, 1], spacing=0.5))


def test_other_units_in_a_header_are_pointed_out(tmp_path):
    path = tmp_path / "md.csv"
    path.write_text("time (ps),a (meV),b (meV)\n0,1,-1\n1,-1,1\n")
    with pytest.warns(QnoiseWarning, match="mentions meV and ps"):
        build("Z0", Recorded("Z0", path), units=GHZ)
    build("Z0", Recorded("Z0", path, unit="meV"), units={"time": "ps"})


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        (White("sites", 1, correlation=[[1, 2], [2, 1]]), "negative eigenvalue -1"),
        (White("sites", 1, correlation=[[2, 0], [0, 2]]), "is 2, not 1"),
        (White("sites", 1, correlation=[[1, 0.5], [0.4, 1]]), "symmetric"),
        (White("sites", 1, correlation=np.eye(3)), "2×2"),
        (White("sites", 1, complex="yes"), "true or false"),
        (Telegraph("sites", 1, 1, correlation=np.eye(2)), "not Gaussian"),
        (Spectrum("P0", "1/w"), "band"),
        (Spectrum("P0", "1/w", band=[0, 1]), "at w = 0"),
        (Spectrum("P0", "1", band=[0, 1e9]), "limit"),
        (Spectrum("P0", [[1, 1], [2, -1]]), "-1 at 2"),
        (Spectrum("P0", [[-1, 1], [2, 1]]), "even"),
        (Spectrum("P0", [[2, 1], [1, 1]]), "must increase"),
        (Recorded("P0", [[0, 1], [0.5, 2]]), "cover that span"),
        (Recorded("P0", [1, 2, 3]), "set spacing"),
        (Recorded("P0", [[0, 5], [1, 2], [2, 3]], spacing=1), "looks like times"),
        (Recorded("P0", [[n, 0.4 * n, (-1) ** n] for n in range(5)]), "frame numbers and times"),
        (Recorded("P0", [[0, 1], [1, -2], [3, 1]], cut=True), "evenly spaced"),
        (Recorded("sites", [[0, 1, 2, 3], [1, 1, 2, 3]]), "3 columns of samples for 2 operators"),
    ],
)
def test_refusals(noise, message):
    with pytest.raises(InputError, match=f"noise.0: .*{message}"):
        build("P1", noise)

import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.main import get_command

import qnoise as qn
from qnoise.cli import app
from qnoise.errors import InputError, QnoiseWarning
from qnoise.model import OU, Bath, Drive, Jump, Pulse, Spectrum, White
from qnoise.solvers.methods import SCHEMES
from tests.command import command
from tests.model.helpers import build, seeded

CHAIN = Path(__file__).parent / "named-chain.toml"
UNITS = {"energy": "cm-1", "time": "fs"}
MEV = 1.519267447e-3  # rad/fs
WAVENUMBER = 1.883651567e-4


@pytest.mark.parametrize(("n", "stop", "points"), [(12, 2, 5), (50, 5, 6)])
def test_the_named_chain_is_the_chain_written_out(n, stop, points):
    terms = " + ".join(f"0.5*{p}{i}*{p}{i + 1}" for i in range(n - 1) for p in "XYZ")
    times = np.linspace(0, stop, points)
    plain = qn.Model(
        terms, White("sites", 0.5), initial=["1", "0"] * (n // 2), times=times, name="named-chain"
    )
    assert qn.load(CHAIN, {"n": n, "stop": stop, "parameters.points": points}) == plain


def test_a_parameter_stands_wherever_its_number_could():
    def model(a, n, parameters=None):
        return qn.Model(
            [[a, 1], [1, 0]],
            [
                OU(["P0", f"{a}*P1"], a, a, correlation=[[1, a], [a, 1]]),
                Spectrum("P0", f"{a}/w", band=[a, n]),
                Spectrum("P1", [[a, a], [n, 1]]),
            ],
            baths=Bath("P0", a, a, a),
            jumps=Jump("|0><1|", a, envelope=[[0, a], [n, 1]]),
            drives=Drive("P0", [[0, 0], [n, a]]),
            pulses=Pulse("P1", a, a),
            observables={"x": f"{a}*P[{n} - 1]"},
            initial={"weights": [a, a], "states": [0, f"{n} - 1" if parameters else 1]},
            times=[a, n],
            levels=n,
            parameters=parameters,
        ).to_dict()

    assert model("a", "n", {"a": "1/n", "n": 2}) == model(0.5, 2)


@seeded(25)
@given(st.sampled_from(["cm-1", "eV", "THz", "rad/ps"]), st.sampled_from(["fs", "ps"]), st.floats(1, 9))
def test_parameters_with_units_mean_the_same_in_any_units(energy, time, size):
    parameters = {"J": f"{size} meV", "T": "0.2 ps", "γ_1": "1/T", "warm": "300 K", "omega": "3 rad/ps"}
    model = qn.Model(
        "J*X0 + sqrt(J**2 + γ_1**2)*Z0",
        [OU("Z0", "sqrt(J/T)", "T/2"), White("X0", "J**2*T")],
        baths=Bath("Z0", "J", "T", "warm"),
        drives=[Drive("X0", "pi/T*sin(pi*t/T) + J*(t/T)*cos(omega*t + pi/2)")],
        pulses=Pulse("X0", "stop/2", "J*T"),
        initial=0,
        times=["T"],
        units={"energy": energy, "time": time},
        parameters=parameters,
    )
    fs, J = {"fs": 1, "ps": 1000}[time], size * MEV
    found = [
        *np.real(list(model.hamiltonian.terms.values())) / fs,
        model.channels[0].process.sigma / fs,
        model.channels[1].process.rate / fs,
        model.baths[0].temperature / fs,
        model.drives[0].amplitude(100 / fs) / fs,
        model.pulses[0].time * fs,
        model.pulses[0].angle,
    ]
    drive = np.pi / 200 - J / 2 * np.sin(0.3)
    expected = [J, np.hypot(J, 1 / 200), np.sqrt(J / 200), J**2 * 200, 25.852 * MEV, drive, 100, 200 * J]
    assert found == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("amplitude", "expected"),
    [
        ("J + 5", MEV + 5 * WAVENUMBER),
        ("5*t/T", 5 * 0.25 * WAVENUMBER),
        ("J*t/4", MEV / 8),
        ("J*(1 - t/4)", MEV * 7 / 8),
        ("J*exp(-((t - 1)/T)**2)", MEV * np.exp(-1 / 16)),
        ("J*step(T - t)", MEV),
        ("b*t/T eV", 750 * MEV),
        ("b", 3 * WAVENUMBER),
        ([[0, 0], ["T", "J"]], MEV / 4),
    ],
    ids=str,
)
def test_bare_numbers_beside_units_are_in_the_unit_of_their_place(amplitude, expected):
    model = build(drives=Drive("X0", amplitude), units=UNITS, parameters={"J": "1 meV", "T": "2 fs", "b": 3})
    assert model.drives[0].amplitude(0.5) == pytest.approx(expected)


def test_a_spectrum_with_units_is_the_noise_that_it_describes():
    lorentzian = Spectrum("Z0", "2*sigma**2*tau/(1 + (w*tau)**2)", band=[0, "9*sigma"])
    model = build(noise=lorentzian, units=UNITS, parameters={"sigma": "10 meV", "tau": "0.05 ps"})
    omega, density = (np.array(each) for each in vars(model.channels[0].process).values())
    assert density == pytest.approx(2 * (10 * MEV) ** 2 * 50 / (1 + (omega * 50) ** 2), rel=1e-2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"jumps": Jump("X0", "T")}, "come to a time"),
        ({"jumps": Jump("J*X0", 1)}, "where no unit belongs"),
        ({"jumps": Jump("X0", "J cm-1")}, "where no unit belongs"),
        ({"jumps": Jump("X0", "f")}, "2π"),
        ({"drives": Drive("X0", "cos(2*pi*f*t)")}, "2π"),
        ({"drives": Drive("X0", "cos((J + 5)*t)")}, "adds a bare number"),
        ({"drives": Drive("X0", "J + T")}, "adds a time"),
        ({"drives": Drive("X0", "tanh(J/100)")}, "argument of tanh"),
        ({"baths": Bath("X0", 1, 1, "b")}, "kelvin or an energy"),
        ({"hamiltonian": "2J*X0"}, r"2\*J"),
        ({"hamiltonian": "(2d-1)*X0"}, r"2\*d"),
        ({"hamiltonian": "B*X0"}, "hamiltonian: unknown name 'B'.*'b'"),
    ],
)
def test_units_that_do_not_fit_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        build(**arguments, units=UNITS, parameters={"J": "1 meV", "T": "2 fs", "f": "5 THz", "b": 3, "d": 1})


@pytest.mark.parametrize(
    "name",
    [
        "i",
        "j",
        "I",
        "t",
        "w",
        "pi",
        "PI",
        "sin",
        "sum",
        "X0",
        "n1",
        "P2a",
        "fs",
        "eV",
        "sites",
        "2a",
        "a-b",
    ],
)
def test_a_name_with_a_meaning_is_refused(name):
    with pytest.raises(InputError, match=f"parameters: '{name}' is"):
        build(parameters={name: 1})


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"a": "b", "b": "2*a"}, "circle"),
        ({"a": "c"}, "parameters.a: .*unknown name 'c'"),
        ({"a": [1, 2]}, "expected a number"),
        ({"a": "1/0"}, "finite"),
        ({"a": "5 fs"}, "the model has none"),
    ],
)
def test_faulty_parameters_are_refused_even_if_unused(parameters, message):
    with pytest.raises(InputError, match=message):
        build(parameters=parameters)


@pytest.mark.parametrize("key", ["j", "N", "dephasng", "parameters.m", "rate", "noise.0.rat", "shots"])
def test_a_mistyped_name_is_refused(key):
    with pytest.raises(InputError, match=r"Did you mean|Choose from"):
        qn.load(CHAIN, {key: 1})


@pytest.fixture
def dimer(tmp_path):
    (tmp_path / "dimer.toml").write_text(
        """units = { energy = "cm-1", time = "fs" }
        parameters = { J = "50 cm-1", gamma = "5 1/ps", warm = "300 K", idle = 1 }
        system = { levels = 2, hamiltonian = [[0, "J"], ["J", 0]], initial = 0 }
        jump = { operator = "P0", rate = "gamma" }
        bath = { kind = "drude", operator = "P0", reorganization = 1, tau = 50, temperature = "warm" }
        time = { stop = 100, points = 2 }"""
    )
    return tmp_path / "dimer.toml"


def test_a_bare_number_keeps_the_files_unit_or_draws_a_warning(dimer):
    with warnings.catch_warnings(action="error"):
        with_units = {"J": "20 cm-1", "warm": "77 K", "gamma": "2 1/ps"}
        assert qn.load(dimer, with_units | {"J": 20, "warm": 77}) == qn.load(dimer, with_units)
    for key in ("gamma", "jump.rate"):
        with pytest.warns(QnoiseWarning, match=f"{key} in 1/ps.*in 1/fs"):
            assert qn.load(dimer, {key: 2}).jumps[0].rate == 2
    with pytest.warns(QnoiseWarning, match="Nothing.*idle"):
        qn.load(dimer, {"idle": 2})


def test_a_sweep_warns_once_of_a_lost_unit():
    outcome = command("sweep", "fmo", "--set", "noise.0.rate=0.01,0.1", method="reference")
    assert outcome.status == 0 and outcome.err.count("in cm-1") == 1


def test_every_command_with_a_model_takes_set():
    for verb, each in get_command(app).commands.items():
        if "model" in {parameter.name for parameter in each.params}:
            outcome = command(verb, CHAIN, "--set", "m=2", *(["--out", "unused"] if verb == "export" else []))
            assert outcome.status == 2 and "cannot set 'm'" in outcome.err, verb
    assert "sweep" in command("run", CHAIN, "--set", "n=2,3").err
    assert "--shots" in command("run", CHAIN, "--set", "shots=2").err


def test_parameters_are_set_and_swept():
    alone = command("reference", CHAIN, "--set", "n=2", "--set", "J=1/4", json=True).json
    swept = qn.sweep(CHAIN, {"n": 2, "J": [0.25, 1]}, method="reference", progress=False)
    first, second = (list(result.mean["N0"]) for result in swept.results)
    assert alone == swept.results[0].to_dict() and first != second


def test_the_help_leads_with_the_usual_options():
    text = command("run", "--help").out
    assert "<bool>" not in text and all(scheme in text for each in SCHEMES.values() for scheme in each)
    assert "<bool>" not in command("--help").out
    assert text.index("--backend") < text.index("--set") < text.index("--workers") < text.index("--scheme")


def test_a_model_prints_in_its_own_units(dimer):
    text = str(qn.load(dimer))
    assert "energies in cm-1" in text and "50 |0><1|" in text and "reorganization 1, tau 50, 300 K" in text

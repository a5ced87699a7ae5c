from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import qnoise as qn
from qnoise.errors import InputError
from qnoise.physics.noise import sobol
from qnoise.physics.noise.processes import OUNoise, StaticNoise, TelegraphNoise, WhiteNoise
from qnoise.physics.noise.streams import Stream
from qnoise.sampling.stream import FEWEST_SCRAMBLINGS, make_stream, transition_frequencies
from qnoise.simulators.native.engine import NativeEngine

GRID = np.linspace(0, 4, 81)


@cache
def example_two(group, scramblings):
    """Populations of single trajectories, with shape (times, scramblings, group)."""
    model = qn.load("qubit-dephasing")
    stream = replace(make_stream(model, 1, "sobol", 1)[0], group=group)
    engine = NativeEngine(qn.compile(model, step=0.05), stream)
    return engine.sample(0, group * scramblings, threads=1).values[1:].reshape(50, scramblings, group)


def is_stratified(normals):
    cells = np.floor(special.ndtr(normals) * len(normals))
    return sorted(cells) == list(range(len(normals)))


def test_variance_falls_fivefold_at_1024_points():
    values = example_two(1024, 96)
    plain = values.var(axis=(1, 2)).sum() / 1024
    assert plain / values.mean(axis=2).var(axis=1, ddof=1).sum() > 5


def test_error_bars_cover_at_their_stated_rate():
    runs = 200
    means = example_two(32, runs * FEWEST_SCRAMBLINGS).mean(axis=2).reshape(50, runs, -1)
    truth = example_two(1024, 96).mean(axis=(1, 2))
    scores = (means.mean(axis=2) - truth[:, None]) / stats.sem(means, axis=2)
    for level in 0.68, 0.95:
        covered = (abs(scores) < stats.t.ppf((1 + level) / 2, FEWEST_SCRAMBLINGS - 1)).mean(axis=0)
        assert abs(covered.mean() - level) < 4 * stats.sem(covered)


def test_the_mean_is_that_of_the_reference():
    result = qn.run(
        "spin-tumbling", backend="native", sampling="sobol", trajectories=4096, seed=2, tolerance=1e-4
    )
    for name, mean in result.mean.items():
        assert (abs(mean - result.reference[name]) <= 6 * result.stderr[name] + 1e-4).all()


@pytest.mark.parametrize("process", [WhiteNoise(0.3), OUNoise(0.7, 0.5), StaticNoise(2.0)])
def test_each_scrambling_stratifies_the_integral_of_every_source(process):
    stream = Stream(4, "sobol", 64, sources=2)
    for normals in stream.normals([process] * 2, GRID, 0, 128):
        totals = process.integrals(GRID, normals).sum(axis=0) / np.sqrt(process.phase_variance(4.0))
        assert is_stratified(totals[:64])
        assert is_stratified(totals[64:])
        assert abs(np.corrcoef(totals[:64], totals[64:])[0, 1]) < 0.999


def test_the_mode_at_the_transition_frequency_is_stratified():
    frequency = 60 * np.pi / 4
    wave = np.cos(frequency * (GRID[1:] + GRID[:-1]) / 2)
    for frequencies in (), (frequency,):
        (normals,) = Stream(4, "sobol", 64, frequencies).normals([WhiteNoise(1.0)], GRID, 0, 64)
        assert is_stratified(wave @ normals / np.linalg.norm(wave)) == bool(frequencies)


def test_telegraph_paths_start_up_and_down_equally_often():
    process = TelegraphNoise(1.0, 0.5)
    (normals,) = Stream(4, "sobol", 64).normals([process], GRID, 0, 64)
    assert process.values(GRID, normals)[0].sum() == 0


def test_more_draws_than_sobol_has_dimensions():
    draws = stats.qmc.Sobol.MAXDIM + 1000
    (normals,) = Stream(4, "sobol", 32).normals([WhiteNoise(1.0)], np.linspace(0, 1, draws + 1), 0, 32)
    assert is_stratified(normals.sum(axis=0) / np.sqrt(draws))
    assert abs(normals.var() - 1) < 5 * np.sqrt(2 / normals.size)


def test_more_sources_than_coordinates():
    sources = sobol.COORDINATES + 5
    tables = Stream(4, "sobol", 8, sources=sources).normals([StaticNoise(1.0)] * sources, GRID, 0, 8)
    assert all(is_stratified(table[0]) for table in tables)


@pytest.mark.parametrize(
    ("asked", "group", "given"),
    [
        (1, 1, 1),
        (30, 1, 30),
        (100, 4, 100),
        (1000, 64, 1024),
        (16384, 1024, 16384),
        (10**6, 1024, 977 * 1024),
    ],
)
def test_there_are_enough_scramblings(asked, group, given):
    stream, trajectories = make_stream(qn.load("qubit-dephasing"), 0, "sobol", asked)
    assert (stream.group, trajectories) == (group, given)


def test_transition_frequencies_are_the_gaps_that_noise_bridges():
    def gaps(hamiltonian, operator, **system):
        return transition_frequencies(qn.Model(hamiltonian, qn.White(operator, rate=1), times=[1], **system))

    assert_allclose(gaps("-0.5*Z0 + 2*X0", "Z0", initial=0), [np.sqrt(17)], rtol=1e-5)
    assert_allclose(gaps("Z0 + 3*Z1", "X1", initial=0), [6])
    assert gaps("Z0", "Z0", initial=0) == ()
    assert gaps("0", "X0", initial=0) == ()
    assert gaps("X0 X99", "Z0", initial=["0"] * 100) == ()


def test_an_unknown_sampling_is_refused():
    with pytest.raises(InputError, match=r"'halton'.*'sobol'"):
        make_stream(qn.load("qubit-dephasing"), 0, "halton", 10)


@pytest.mark.parametrize(
    "noise",
    [
        qn.White("Z0", rate=0),
        qn.Static("Z0", sigma=1.0),
        qn.OUIncrement("Z0", rate=0.5, tau=0.7),
        qn.Telegraph("Z0", sigma=1.0, tau=0.5),
    ],
    ids=["silent", "static", "ou-increment", "telegraph"],
)
def test_other_kinds_of_noise_keep_their_mean(noise):
    model = qn.Model("X0", [noise, qn.White("Y0", rate=0.1)], initial=["0"], times=[0.5, 2.0])
    result = qn.run(model, backend="native", sampling="sobol", trajectories=2048, seed=2, step=0.04)
    assert (
        abs(result.mean["N0"] - result.reference["N0"]) <= 6 * result.stderr["N0"] + result.bias["N0"]
    ).all()

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import qnoise as qn
from qnoise.physics.noise.philox import philox
from qnoise.physics.noise.processes import OUNoise, StaticNoise, WhiteNoise
from qnoise.physics.noise.streams import Stream
from qnoise.sampling.stream import make_stream

GRID = np.linspace(0, 2, 11)
PROCESSES = (WhiteNoise(1.0), OUNoise(1.0, 0.5), StaticNoise(1.0))
STREAMS = [Stream(7), Stream(7, "sobol", 32, (3.0,), sources=3)]


@pytest.mark.parametrize(
    ("counter", "key", "answer"),
    [  # The known answers that come with Random123.
        ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        ((0xFFFFFFFF,) * 4, (0xFFFFFFFF,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
        (
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            (0xA4093822, 0x299F31D0),
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_philox_gives_the_known_answers(counter, key, answer):
    assert philox.py_func(*counter, key) == answer


@pytest.mark.parametrize("first", [0, 2**32 - 3])
def test_normals_follow_the_documented_format(first):
    key = np.random.SeedSequence(7, spawn_key=(0,)).generate_state(2).tolist()
    for source, table in enumerate(Stream(7).normals(PROCESSES, GRID, first, 19)):
        for (draw, column), found in np.ndenumerate(table):
            high, low = divmod(first + column, 2**32)
            words = philox.py_func(draw // 4, source, low, high, key)
            u, v = words[draw % 4 // 2 * 2 :][:2]
            pair = np.sqrt(-2 * np.log((u + 0.5) / 2**32)) * np.exp(2j * np.pi * v / 2**32)
            assert abs(found - (pair.imag if draw % 2 else pair.real)) < 1e-14


@pytest.mark.parametrize("stream", STREAMS)
def test_a_trajectory_does_not_depend_on_its_chunk(stream):
    whole = np.vstack(stream.normals(PROCESSES, GRID, 0, 100))
    copy = pickle.loads(pickle.dumps(stream))
    for first, count in (0, 1), (5, 16), (31, 2), (37, 63):
        part = slice(first, first + count)
        assert_array_equal(np.vstack(copy.normals(PROCESSES, GRID, first, count)), whole[:, part])
        assert_array_equal(copy.uniforms(0, first, count), stream.uniforms(0, 0, 100)[part])


@pytest.mark.parametrize("stream", STREAMS)
def test_later_sources_leave_earlier_ones_alone(stream):
    more = stream.normals(PROCESSES * 2, GRID, 0, 40)
    assert_array_equal(more[0], stream.normals(PROCESSES[:1], GRID, 0, 40)[0])


@pytest.mark.parametrize("stream", STREAMS)
def test_draws_are_independent_standard_normals(stream):
    count = 2**14
    normals = np.vstack(stream.normals(PROCESSES, GRID, 0, count))
    assert stats.kstest(normals.ravel(), "norm").pvalue > 1e-4
    for table in normals, (normals**2 - 1) / np.sqrt(2):
        products = table @ table.T / count
        assert_allclose(products[np.triu_indices(len(table), 1)], 0, atol=5 / np.sqrt(count))
    assert_allclose(normals.var(axis=1), 1, atol=5 * np.sqrt(2 / count))


def test_seeds_purposes_and_trajectories_share_nothing():
    numbers = []
    for stream in Stream(0), Stream(1), Stream(2**64), Stream(2**100):
        numbers += [*stream.normals(PROCESSES[:1], GRID, 0, 8)[0].ravel()]
        for purpose in range(2):
            numbers += [*stream.uniforms(purpose, 0, 8)]
            numbers += [stream.generator(purpose, k).random() for k in range(8)]
    assert len(set(np.round(numbers, 12))) == len(numbers)


def test_uniforms_are_uniform():
    assert stats.kstest(Stream(7).uniforms(0, 0, 10_000), "uniform").pvalue > 1e-4


def stream_sample(sampling):
    model = qn.load("haken-strobl")
    stream, _ = make_stream(model, 7, sampling, 1000)
    tables = stream.normals(PROCESSES, np.linspace(0, 5, 51), 62, 4)
    return {
        "normals": [table[-1].tolist() for table in tables],
        "uniforms": stream.uniforms(0, 62, 4).tolist(),
        "generator": (stream.generator(1, 62).bit_generator.random_raw(4) % 1000).tolist(),
    }


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_a_stored_seed_replays(sampling):
    stored = json.loads((Path(__file__).parents[1] / "stored" / "stream-1.json").read_text())[sampling]
    for name, found in stream_sample(sampling).items():
        assert_allclose(found, stored[name], rtol=0, atol=1e-12)

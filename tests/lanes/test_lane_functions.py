import numba
import numpy as np
from numpy.testing import assert_allclose

from qnoise.lanes.functions import cos_sin_pi, log
from qnoise.lanes.vectors import WIDTH, empty_lanes, kernel, load, store


@numba.njit
def evaluate(table):
    for column in range(0, table.shape[1], WIDTH):
        cos, sin = cos_sin_pi(load(table, 0, column))
        store(table, 1, column, log(load(table, 1, column)))
        store(table, 2, column, cos)
        store(table, 3, column, sin)


def test_functions_are_exact_to_rounding():
    rng = np.random.default_rng(0)
    table = empty_lanes(4, 4096)
    table[0] = rng.normal(size=4096) * 10 ** rng.uniform(-9, 9, 4096)
    table[0, :17] = np.arange(-8, 9) / 4
    table[1] = 10 ** rng.uniform(-12, 3, 4096)
    table[1, :5] = 1, 1 - 2.0**-33, 2.0**-33, 0.5**0.5, 2**0.5
    turn, logarithm = np.exp(1j * np.pi * np.fmod(table[0], 2)), np.log(table[1])
    evaluate(table)
    assert_allclose(table[1], logarithm, rtol=1e-15, atol=0)
    assert_allclose(table[2] + 1j * table[3], turn, rtol=0, atol=2e-15)


def test_tables_hold_whole_aligned_vectors():
    for count in 1, WIDTH, WIDTH + 1:
        table = empty_lanes(3, count)
        assert table.ctypes.data % 64 == 0
        assert table.shape[1] % WIDTH == 0
        assert count <= table.shape[1] < count + WIDTH


def test_a_kernel_works_where_nothing_can_be_cached(monkeypatch):
    def refuse(self):
        raise RuntimeError("cannot cache function: no locator available")

    monkeypatch.setattr(numba.core.dispatcher.Dispatcher, "enable_caching", refuse)
    assert kernel(lambda x: x + 1)(1) == 2

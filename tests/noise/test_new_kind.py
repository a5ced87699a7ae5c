"""A kind of noise is a process and a part. Nothing else in the package names it."""

from dataclasses import dataclass

import numpy as np
import pytest

import qnoise as qn
from qnoise.physics.noise.base import PROCESSES, MarkovProcess, quantity
from qnoise.physics.parts import NOISE_KINDS, Noise


@pytest.fixture
def coin():
    """Disorder of ±size, which is the same for a whole trajectory."""

    @dataclass(frozen=True)
    class CoinNoise(MarkovProcess):
        size: float = quantity("energy")
        kind, gaussian, is_static = "coin", False, True
        white_rate = event_rate = decay_rate = 0.0
        variance = property(lambda self: self.size**2)

        def draws(self, grid):
            return 1

        def coloured_part(self, grid, normals):
            return np.repeat(self.size * np.sign(normals), len(grid), axis=0)

        def integrals(self, grid, normals):
            return np.diff(grid)[:, None] * self.size * np.sign(normals)

        def ladder(self, orders):
            return (orders == 1) * 1.0

        def phase_variance(self, duration):
            return (self.size * duration) ** 2

    @dataclass(frozen=True, eq=False)
    class Coin(Noise):
        kind = "coin"
        size: object

    yield Coin, CoinNoise
    del PROCESSES["coin"], NOISE_KINDS["coin"]


def test_it_loads_runs_stores_and_has_its_exact_reference(coin, tmp_path):
    (tmp_path / "coin.toml").write_text(
        '[units]\nenergy = "MHz"\ntime = "us"\n[system]\nqubits = 1\nhamiltonian = "0"\ninitial = ["+"]\n'
        '[time]\nstop = 1\npoints = 5\n[[noise]]\nkind = "coin"\noperator = "Z0/2"\nsize = 0.4\n'
        '[observables]\nx = "X0"\n'
    )
    model = qn.load(tmp_path / "coin.toml")
    assert "coin (size 0.4)" in repr(model) and qn.Model.from_dict(model.to_dict()) == model
    qn.run(model, backend="native", trajectories=20, out=tmp_path / "run", progress=False)
    result = qn.resume(tmp_path / "run", trajectories=40, progress=False)
    exact = np.cos(2 * np.pi * 0.4 * model.times)
    np.testing.assert_allclose([result.mean["x"], result.reference["x"]], [exact, exact], atol=1e-7)


def test_without_a_hierarchy_it_gets_no_reference_instead_of_the_noiseless_one(coin):
    part, process = coin
    process.ladder = lambda self, orders: None
    with pytest.raises(qn.RunError, match="no hierarchy for coin noise"):
        qn.solve(qn.Model("X0", part("Z0", 1), initial=["0"], times=[1]))


@pytest.mark.parametrize("omitted", sorted(MarkovProcess.__abstractmethods__ - {"kind"}))
def test_one_that_omits_a_method_cannot_be_made(coin, omitted):
    own = {name: vars(coin[1])[name] for name in MarkovProcess.__abstractmethods__ - {omitted}}
    with pytest.raises(TypeError, match=omitted):
        type("Incomplete", (MarkovProcess,), own)()

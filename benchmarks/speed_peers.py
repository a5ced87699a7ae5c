"""The other ways to average trajectories, for benchmark_speed.py. Each runs on one core.

A peer takes a task, a count and a seed, and returns populations of shape (trajectories, times, sites).
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import expm


@dataclass(frozen=True, eq=False)
class Task:
    """Sites under independent noise: levels if there is a Hamiltonian, or else an XX chain.

    The noise is white, or with `tau` it is OU noise of the same strength at zero frequency.
    """

    name: str
    sites: int
    hamiltonian: np.ndarray | None
    rate: float
    stop: float
    steps: int
    steps_per_time: int
    tau: float | None = None
    shots: int | None = None

    @property
    def step(self):
        return self.stop / self.steps

    @property
    def times(self):
        return np.linspace(0, self.stop, self.steps // self.steps_per_time + 1)

    @property
    def sigma(self):
        return np.sqrt(self.rate / (2 * self.tau))

    @property
    def projectors(self):
        return [np.diag(row) for row in np.eye(self.sites)]

    @property
    def occupied(self):
        """The chain's initial state: every other site."""
        return range(0, self.sites, 2)

    def phases(self, seed, shape):
        """The noise integrals of single steps, from NumPy's fastest generator."""
        generator = np.random.Generator(np.random.SFC64(seed))
        if self.tau is None:
            return generator.normal(0, np.sqrt(self.rate * self.step), shape)
        return self._ou_phases(generator, shape[1:])

    def _ou_phases(self, generator, shape):
        """Exact, as qnoise's are: each step draws its last value, and then its integral given both ends."""
        x = self.step / self.tau
        kick = self.sigma * np.sqrt(-np.expm1(-2 * x))
        bridge = self.sigma * self.tau * np.sqrt(2 * x - 4 * np.tanh(x / 2))
        value = generator.normal(0, self.sigma, shape)
        for _ in range(self.steps):
            before, value = value, np.exp(-x) * value + generator.normal(0, kick, shape)
            yield self.tau * np.tanh(x / 2) * (before + value) + generator.normal(0, bridge, shape)


def numpy_batch(task, count, seed):
    """Second-order splitting with merged half steps, on all trajectories at once."""
    half = expm(-0.5j * task.step * task.hamiltonian)
    whole = half @ half
    populations = np.zeros((len(task.times), task.sites, count))
    populations[0, 0] = 1
    state = np.repeat(half[:, :1], count, axis=1)
    turn = np.empty_like(state)
    for step, phase in enumerate(task.phases(seed, (task.steps, task.sites, count)), start=1):
        np.cos(phase, out=turn.real)
        np.sin(phase, out=turn.imag)
        state *= turn
        if step % task.steps_per_time == 0:
            read = half @ state
            populations[step // task.steps_per_time] = read.real**2 + read.imag**2
        state = whole @ state
    if task.shots:  # for a dimer, one binomial is quicker than the multinomial
        first = np.random.Generator(np.random.SFC64([seed, 1])).binomial(
            task.shots, populations[:, 0].clip(0, 1)
        )
        populations = np.stack([first, task.shots - first], axis=1) / task.shots
    return populations.transpose(2, 0, 1)


def dynamiqs_dssesolve(task, count, seed):
    """Dense operators in single precision, its fastest setting, and no saved states."""
    import dynamiqs as dq
    import jax

    result = dq.dssesolve(
        task.hamiltonian,
        [-1j * np.sqrt(task.rate) * projector for projector in task.projectors],
        np.eye(task.sites, 1, dtype=complex),
        task.times,
        jax.random.split(jax.random.key(seed), count),
        exp_ops=task.projectors,
        method=dq.method.Rouchon1(dt=task.step),
        save_states=False,
    )
    return np.asarray(result.expects).real.transpose(0, 2, 1)


def qutip_mcsolve(task, count, seed):
    import qutip

    # Diagonalising the constant Hamiltonian beats its ODE integrators.
    return _qutip(qutip.mcsolve, task, count, seed, 1, {"method": "diag"})


def qutip_ssesolve(task, count, seed):
    import qutip

    return _qutip(qutip.ssesolve, task, count, seed, -1j, {"dt": task.step, "method": "rouchon"})


def _qutip(solve, task, count, seed, phase, options):
    import qutip

    projectors = [qutip.Qobj(projector) for projector in task.projectors]
    result = solve(
        qutip.Qobj(task.hamiltonian),
        qutip.basis(task.sites, 0),
        task.times,
        [phase * np.sqrt(task.rate) * projector for projector in projectors],
        e_ops=projectors,
        ntraj=count,
        seeds=seed,
        options={"progress_bar": False, "keep_runs_results": True, **options},
    )
    return np.real(result.runs_expect).transpose(1, 2, 0)


def qulacs_chain(task, count, seed):
    """Even and odd layers with merged half layers and one layer of noise, all built once."""
    import qulacs

    half, whole, odd, noise, bits = _qulacs_circuits(task.sites, task.step)
    state = qulacs.QuantumState(task.sites)
    populations = np.zeros((count, len(task.times), task.sites))
    populations[:, 0, task.occupied] = 1
    for trajectory, phases in enumerate(task.phases(seed, (count, task.steps, task.sites)).tolist()):
        state.set_computational_basis(sum(1 << site for site in task.occupied))
        for step, angles in enumerate(phases):
            (whole if step % task.steps_per_time else half).update_quantum_state(state)
            odd.update_quantum_state(state)
            for site, angle in enumerate(angles):
                noise.set_parameter(site, angle)
            noise.update_quantum_state(state)
            if (step + 1) % task.steps_per_time == 0:
                half.update_quantum_state(state)
                populations[trajectory, (step + 1) // task.steps_per_time] = (
                    abs(state.get_vector()) ** 2 @ bits
                )
    return populations


@cache
def _qulacs_circuits(sites, step):
    import qulacs

    def layer(first, duration):
        circuit = qulacs.QuantumCircuit(sites)
        hopping = np.zeros((4, 4))
        hopping[1, 2] = hopping[2, 1] = 1
        for site in range(first, sites - 1, 2):
            circuit.add_dense_matrix_gate([site, site + 1], expm(-1j * duration * hopping))
        return circuit

    noise = qulacs.ParametricQuantumCircuit(sites)
    for site in range(sites):
        noise.add_parametric_RZ_gate(site, 0.0)
    bits = (np.arange(2**sites)[:, None] >> np.arange(sites)) & 1
    return layer(0, step / 2), layer(0, step), layer(1, step), noise, bits.astype(float)

"""The phasor power flow of an islanded grid: sparse Newton on KCL and the laws' equations together.

There is no slack bus. Each island's frequency is an unknown, and its reactances follow it.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from gridchorus._analysis.rest import MEASURED, Rest

Array = NDArray[Any]

_ITERATIONS = 60
_LONGEST_STEP = 0.3
_TOLERANCE = 1e-9
_LEAK = 1e-6
"""1/s, given to every integrator in the Jacobian only.

Where the rest points form a family, as when integrators see the same error, Newton then keeps what the
real integrators conserve, instead of meeting a singular matrix.
"""


class Flow:
    """The unknowns are Re v and Im v of every node, each island's ω − ω_s, and the laws' states.

    The nodes are the CIGs' filter capacitors, then the buses that are fed.
    """

    def __init__(self, rest: Rest) -> None:
        now = rest.now
        self.grid, self.count = now.spec.grid, len(now.cigs)
        self.buses = {bus: n for n, bus in enumerate(now.island, self.count)}
        self.nodes = self.count + len(self.buses)
        self.islands = len(set(now.island.values()))
        self.first_state = 2 * self.nodes + self.islands

        branches: list[tuple[int, int | None, complex]] = [
            (n, self.buses[cig.bus], complex(cig.connector.r, cig.connector.l * self.grid.omega))
            for n, cig in enumerate(now.cigs.values())
        ]
        branches += [(self.buses[a], self.buses[b], z) for a, b, z in now.lines if a in self.buses]
        branches += [(self.buses[bus], None, z) for bus, z in now.loads if bus in self.buses]
        ends = [(n, a, 1.0) for n, (a, _, _) in enumerate(branches)]
        ends += [(n, b, -1.0) for n, (_, b, _) in enumerate(branches) if b is not None]
        self._incidence = _matrix(ends, len(branches), self.nodes)
        self._impedances = np.array([z for _, _, z in branches])

        island = [now.island[cig.bus] for cig in now.cigs.values()] + list(now.island.values())
        members = [(n, island[a], 1.0) for n, (a, _, _) in enumerate(branches)]
        self._membership = _matrix(members, len(branches), self.islands)
        references = [(k, self.nodes + island.index(k), 1.0) for k in range(self.islands)]
        self._references = _matrix(references, self.islands, self.first_state)

        measured = {key: n for n, key in enumerate((kind, name) for kind in MEASURED for name in now.cigs)}
        states = {key: n for n, key in enumerate(rest.states)}
        terms = [(row, key, value) for row, (found, _) in enumerate(rest.rows) for key, value in found]
        self._by_measured, self._by_state = (
            _matrix(
                [(row, at[key], value) for row, key, value in terms if key in at], len(rest.rows), len(at)
            )
            for at in (measured, states)
        )
        self._constants = np.array([constant for _, constant in rest.rows])
        leaks = [(rest.states[key], states[key], _LEAK) for key in rest.doubts]
        self._leaks = _matrix(leaks, len(rest.rows), len(states))

    def flat(self) -> Array:
        x = np.zeros(self.first_state + self._by_state.shape[1])
        x[: self.nodes] = self.grid.voltage
        return x

    def voltages(self, x: Array) -> Array:
        return x[: self.nodes] + 1j * x[self.nodes : 2 * self.nodes]

    def slips(self, x: Array) -> Array:
        return x[2 * self.nodes : self.first_state]

    def currents(self, x: Array) -> Array:
        """Of every branch. The connectors come first."""
        currents: Array = self._admittances(x) * (self._incidence @ self.voltages(x))
        return currents

    def solve(self, x: Array) -> Array | None:
        """The rest point that Newton reaches from `x`, if it reaches one."""
        scale = np.repeat([self.grid.voltage, self.grid.omega], [2 * self.nodes, self.islands])
        for _ in range(_ITERATIONS):
            residual, jacobian = self._linearised(x)
            try:
                step = splu(jacobian).solve(-residual)
            except RuntimeError:
                return None
            size = np.abs(step[: self.first_state] / scale).max()
            if not np.isfinite(size):
                return None
            x = x + step * (_LONGEST_STEP / max(size, _LONGEST_STEP))
            # Integrators that wind against each other leave the voltages still, but are not at rest.
            if size < _TOLERANCE and np.abs(self._leaks @ step[self.first_state :]).max() < 1e-6:
                return x
        return None

    def _admittances(self, x: Array) -> Array:
        speed = 1 + self._membership @ self.slips(x) / self.grid.omega
        admittances: Array = 1 / (self._impedances.real + 1j * self._impedances.imag * speed)
        return admittances

    def _linearised(self, x: Array) -> tuple[Array, Any]:
        count, incidence, diagonal = self.count, self._incidence, sparse.diags_array
        y, i, e = self._admittances(x), self.currents(x), self.voltages(x)[:count]
        # d_… is the derivative by the network's unknowns.
        by_v = diagonal(y) @ incidence
        by_slip = diagonal(-1j * self._impedances.imag / self.grid.omega * y * i) @ self._membership
        d_i = sparse.hstack([by_v, 1j * by_v, by_slip], format="csr")
        d_e = sparse.eye_array(count, self.first_state) + 1j * sparse.eye_array(
            count, self.first_state, k=self.nodes
        )
        kcl, d_kcl = (incidence.T @ i)[count:], (incidence.T @ d_i).tocsr()[count:]
        s = e * i[:count].conj()
        d_s = diagonal(i[:count].conj()) @ d_e + diagonal(e) @ d_i[:count].conj()
        own = self._membership[:count]
        measured = np.concatenate([self.grid.voltage - abs(e), s.real, s.imag, own @ self.slips(x)])
        d_slip = sparse.hstack([sparse.csr_array((count, 2 * self.nodes)), own])
        d_measured = sparse.vstack([-(diagonal(e.conj() / abs(e)) @ d_e).real, d_s.real, d_s.imag, d_slip])

        laws = self._by_measured @ measured + self._by_state @ x[self.first_state :] + self._constants
        residual = np.concatenate([kcl.real, kcl.imag, self._references @ x[: self.first_state], laws])
        network = sparse.vstack([d_kcl.real, d_kcl.imag, self._references])
        blocks = [[network, None], [self._by_measured @ d_measured, self._by_state - self._leaks]]
        return residual, sparse.block_array(blocks, format="csc")


def _matrix(entries: list[tuple[int, int, float]], rows: int, columns: int) -> Any:
    """Entries at the same place add up."""
    row, column, value = zip(*entries, strict=True)
    return sparse.csr_array((value, (row, column)), shape=(rows, columns), dtype=float)

"""The operating point of a scenario and its modes, from the devices' declarations and the laws themselves.

The grid (`grid_equations`) is a differential-algebraic system in the dq frame,

    M dz/dt = f(z, u),    y = g(z, u),

where u are the commands that the devices hold between ticks, and y the agents' readings. Rows of M are zero
for Kirchhoff's current law. There is no slack bus: each island's frequency is an unknown, and its frame is
tied to its first grid former, or to a stiff one. An operating point is therefore a zero of f.

The agents (`law_equations`) are a periodic discrete-time system. Their cycle is the N ticks of period T after
which all repeat what they do. w stacks their states, commands and messages for each tick of the cycle, so a
periodic solution is a fixed point w = h(w, y). We evaluate h by calling copies of the real laws
(`python_law`). A law's states are the attributes that it declares, or else all its floats. That nothing
else decides its next tick is an assumption, which `inference` tests.

The operating point (`closed_loop`) solves f = 0 and w = h(w, g) by Newton's method. Integrators that see the
same error leave a family of solutions, so each pass is a long implicit Euler step of the laws, which keeps
what they conserve (pseudo-transient continuation). Where history chooses the point, `refusals` says so, and
`modes` starts from a run instead (`from_run`).

The modes (`stability`) are Floquet exponents. Eliminating the algebraic rows gives dx/dt = A x + B u
(`linear_grid`), which a zero-order hold makes exact over one tick, whatever the integration step:

    x⁺ = e^{AT} x + ∫₀ᵀ e^{At} dt B u.

Chained with the derivatives of each agent's tick and the links' delays, this gives the monodromy matrix Φ of
one cycle (`linear`). Each eigenvalue μ of Φ is a mode s = ln μ / (N T), up to a multiple of 2πj / (N T) that
its waveform settles. The point is stable if all |μ| < 1, apart from those that equal 1 by construction
(`neutral`). A law with a corner, a jump or a dead band there has no such model (`smoothness`).

The solvers are imported when they are used, since scipy would delay the first tick of every run.
"""

from collections.abc import Callable

from gridchorus._analysis.results import Modes, SteadyState
from gridchorus._scenario.model import Spec

__all__ = ["Modes", "SteadyState", "modes", "steady_state", "step_notes"]


def steady_state(spec: Spec, at: float | None = None) -> SteadyState:
    """Returns the operating point at `at` seconds or at the end. Raises InputError if only a run can tell."""
    from gridchorus._analysis.conditions import Conditions
    from gridchorus._analysis.from_run import solve_after_switching
    from gridchorus._analysis.refusals import unknown_positions
    from gridchorus._analysis.steady import find_steady_state

    conditions = Conditions(spec, spec.duration if at is None else at)
    by_run = conditions.live and any(unknown_positions(conditions))
    return find_steady_state(conditions, solve_after_switching(conditions) if by_run else None)


def modes(
    spec: Spec,
    at: float | None = None,
    progress: Callable[[int], None] = lambda tick: None,
    most_states: int = 4000,
) -> Modes:
    """Returns the modes at `at` seconds or at the end. The work grows with the cube of the states."""
    from gridchorus._analysis.stability import find_modes

    return find_modes(spec, spec.duration if at is None else at, progress, most_states)


def step_notes(spec: Spec) -> list[str]:
    """Returns a note on any fast instability that the integration step would hide from a run."""
    from gridchorus._analysis.hidden_modes import find_hidden

    return find_hidden(spec)

"""The baseline that the paper argues against: unconstrained feedback of the whole ring's state."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_continuous_are, solve_continuous_lyapunov

from .. import _checks as checks
from .._checks import Array
from .._errors import InfeasibleError, check_limit
from .._report import Report, Rows
from ..models.ring import Ring
from ..models.systems import state_space
from ..models.vehicle import VehicleLike

MAX_VEHICLES = 500


@dataclass(frozen=True, repr=False, eq=False)
class H2Design(Report):
    """The result of `h2_design`.

    Attributes
    ----------
    positions
        The AVs' places, counted from 0.
    gain
        K in ``u = -K x``: a row for each AV by position, over x = (gap[0], speed[0], gap[1], ...).
    cost
        The squared H2 norm of `closed_loop`.
    closed_loop
        From the disturbances to the weighted gaps, speeds and inputs, without the mode at 0.
    """

    positions: tuple[int, ...]
    gain: Array
    cost: float
    closed_loop: ct.StateSpace

    def _title(self) -> str:
        return f"H2 state feedback for a ring of {self.gain.shape[1] // 2}"

    def _rows(self) -> Rows:
        yield "AVs at", self.positions
        yield "cost", self.cost
        yield "largest gain", float(abs(self.gain).max())


def h2_plant(hv: VehicleLike, n: int, positions: Iterable[int], weights: ArrayLike) -> ct.StateSpace:
    """Return the open-loop ring in which each AV's acceleration is an input.

    The states are gap[0], speed[0], gap[1], ... without the last gap, which the others determine; with it,
    the plant is not stabilizable. The inputs are ``disturbance[j]`` on every acceleration, then
    ``control[j]`` for each AV. The outputs are the weighted gaps, speeds and inputs, then the states.

    ``control.lqr`` takes every input for a control, so give it ``plant[:, n:]``, as below.
    ``control.h2syn`` also needs noise inputs on the measured states.

    Parameters
    ----------
    hv : three-gain vehicle, or a list of n of them
    n : int
        Vehicles in all, at most 500.
    positions : sequence of int
    weights : (gap, speed, input)
        The positive diagonal entries of Q and R.

    Examples
    --------
    >>> plant = mp.h2_plant([0.3 * np.pi, 1.5, 0.9], 3, [0], (0.01, 0.05, 0.1))
    >>> plant.input_labels
    ['disturbance[0]', 'disturbance[1]', 'disturbance[2]', 'control[0]']
    >>> weighted = plant.C[:6]  # the rows of the gaps and the speeds
    >>> ct.lqr(plant[:, 3:], weighted.T @ weighted, 0.1)[0].shape
    (1, 5)
    """
    n = checks.whole("n", n, at_least=1)
    check_limit("vehicles for H2 design", n, MAX_VEHICLES, "design_av takes any number")
    avs = list(checks.positions(positions, n))
    if not avs:
        raise ValueError("positions is empty; state feedback needs at least one AV")
    weights = checks.by_label("weights", weights, ("gap", "speed", "input"))
    gap, speed, effort = (
        checks.number("each of weights", w, above=0) for w in checks.vector("weights", weights, 3)
    )
    ring = Ring.mixed(hv, [1, 1, 0], n, avs)  # the AVs' own law is erased below
    for kind in ring.cascade._kinds:
        if kind.delayed or kind.block(0).states != ("gap", "speed") or kind.dc_gain != 1:
            raise ValueError(
                "hv must be a second-order, three-gain vehicle with no delay or lag for H2 design"
            )
    free = ring.system(reduced=True)
    a = free.A.copy()
    a[[free.state_labels.index(f"speed[{j}]") for j in avs]] = 0
    b = np.hstack([free.B, free.B[:, avs]])
    weighted = np.sqrt(np.tile([gap, speed], n))[:, None] * free.C
    c = np.vstack([weighted, np.zeros((len(avs), len(a))), np.eye(len(a))])
    d = np.zeros((len(c), b.shape[1]))
    d[2 * n : 2 * n + len(avs), n:] = np.sqrt(effort) * np.eye(len(avs))
    controls = [f"control[{j}]" for j in avs]
    outputs = [f"weighted_{name}" for name in free.output_labels + controls] + free.state_labels
    return state_space(
        a, b, c, d, inputs=free.input_labels + controls, outputs=outputs, states=free.state_labels
    )


def h2_design(hv: VehicleLike, n: int, positions: Iterable[int], weights: ArrayLike) -> H2Design:
    """Return the state feedback that minimizes the H2 norm of `h2_plant`, from a Riccati equation.

    Every AV sees every gap and speed, and its gains have no bounds. The arguments are as in `h2_plant`.

    Examples
    --------
    >>> round(mp.h2_design([0.3 * np.pi, 1.5, 0.9], 12, [0, 6], (0.01, 0.05, 0.1)).cost, 5)
    0.60936
    """
    n = checks.whole("n", n, at_least=1)
    avs = checks.positions(positions, n)
    plant = h2_plant(hv, n, avs, weights)
    performance = slice(2 * n + len(avs))
    a, b_w, b_u = plant.A, plant.B[:, :n], plant.B[:, n:]
    c, d = plant.C[performance], plant.D[performance, n:]
    failure = InfeasibleError(
        "the Riccati equation is too ill-conditioned for so few AVs in this ring; add some"
    )
    try:
        riccati = solve_continuous_are(a, b_u, c.T @ c, d.T @ d)
    except np.linalg.LinAlgError:
        raise failure from None
    gain = np.linalg.solve(d.T @ d, b_u.T @ riccati)
    a, c, cost = a - b_u @ gain, c - d @ gain, np.trace(b_w.T @ riccati @ b_w)
    achieved = np.trace(b_w.T @ solve_continuous_lyapunov(a.T, -c.T @ c) @ b_w)
    if np.linalg.eigvals(a).real.max() >= 0 or not np.isclose(achieved, cost, rtol=1e-6, atol=0):
        raise failure
    # The gaps sum to 0, so a constant may be added to their gains; zero mean gives the least ones.
    full = np.insert(gain, 2 * n - 2, 0, axis=1)
    full[:, ::2] -= full[:, ::2].mean(axis=1, keepdims=True)
    labels = {"inputs": plant.input_labels[:n], "outputs": plant.output_labels[performance]}
    return H2Design(avs, full, float(cost), state_space(a, b_w, c, 0, states=plant.state_labels, **labels))

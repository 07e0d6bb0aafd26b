"""The H2 cost of a static feedback, and the gains that minimize it."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_continuous_are, solve_continuous_lyapunov

from .._checks import Array
from .._errors import InfeasibleError
from .._progress import with_bar

_MOST_STEPS = 500


class H2Problem(NamedTuple):
    """``x' = a x + b_w w + b_u u`` and ``z = c x + d u``, with ``u = -gain x``."""

    a: Array
    b_w: Array
    b_u: Array
    c: Array
    d: Array

    def closed_loop(self, gain: Array) -> tuple[Array, Array]:
        return self.a - self.b_u @ gain, self.c - self.d @ gain

    def _cost_to_go(self, gain: Array) -> Array | None:
        a, c = self.closed_loop(gain)
        return solve_continuous_lyapunov(a.T, -c.T @ c) if np.linalg.eigvals(a).real.max() < -1e-12 else None

    def cost(self, gain: Array) -> float:
        """The squared H2 norm from w to z, which is infinite if the loop is unstable."""
        p = self._cost_to_go(gain)
        return math.inf if p is None else float(np.trace(self.b_w.T @ p @ self.b_w))

    def slope(self, gain: Array) -> Array:
        """The cost's gradient, at a gain that stabilizes."""
        covariance = solve_continuous_lyapunov(self.closed_loop(gain)[0], -self.b_w @ self.b_w.T)
        return np.asarray(2 * (self.d.T @ self.d @ gain - self.b_u.T @ self._cost_to_go(gain)) @ covariance)

    def full_gain(self) -> Array:
        """The optimum, from the Riccati equation, checked by the cost that it achieves."""
        try:
            riccati = solve_continuous_are(self.a, self.b_u, self.c.T @ self.c, self.d.T @ self.d)
        except np.linalg.LinAlgError:
            pass
        else:
            gain = np.linalg.solve(self.d.T @ self.d, self.b_u.T @ riccati)
            if math.isclose(self.cost(gain), np.trace(self.b_w.T @ riccati @ self.b_w), rel_tol=1e-6):
                return gain
        raise InfeasibleError(
            "the Riccati equation is too ill-conditioned for so few AVs in this ring; add some"
        )

    def structured_gain(self, sensors: Array, free: Array, starts: Iterable[Array]) -> Array:
        """The best gain on ``sensors x`` that is 0 where not `free`, from the starts that stabilize."""
        stabilizing = [start for start in starts if self.cost(start @ sensors) < math.inf]
        ends = [self._descend(sensors, free, start) for start in stabilizing]
        if not ends:
            raise InfeasibleError(
                "no gains were found that stabilize the ring; let the AVs see further, or add some"
            )
        return min(ends, key=lambda gain: self.cost(gain @ sensors))

    def _descend(self, sensors: Array, free: Array, gain: Array) -> Array:
        """BFGS, with steps halved until they stay stable. SciPy's line search takes no infinity."""
        cost, slope = self.cost(gain @ sensors), (self.slope(gain @ sensors) @ sensors.T)[free]
        identity = np.eye(slope.size)
        inverse = identity / max(float(np.linalg.norm(slope)), 1.0)
        for _ in with_bar(range(_MOST_STEPS), "steps of descent"):
            step = np.zeros_like(gain)
            step[free] = -inverse @ slope
            while not (lower := self.cost((gain + step) @ sensors)) <= cost + 1e-4 * slope @ step[free]:
                step /= 2
            if cost - lower <= 1e-14 * cost:
                break
            gain, cost = gain + step, lower
            change = (self.slope(gain @ sensors) @ sensors.T)[free] - slope
            slope, bend = slope + change, change @ step[free]
            if bend > 0:
                projection = identity - np.outer(step[free], change) / bend
                inverse = projection @ inverse @ projection.T + np.outer(step[free], step[free]) / bend
        return gain

"""State-space matrices of one vehicle, with its gap and speed as states."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._checks import Array
from ..numerics.state_space import Matrices, balancing_scales
from .section import Section


class Block(NamedTuple):
    """A system from (leader's speed, disturbance) to (gap, speed)."""

    a: Array
    b: Array
    c: Array
    d: Array
    states: tuple[str, ...]
    gap_gain: float  # the disturbance that acts like one more metre of gap

    def speed_to_speed(self) -> Matrices:
        """The channel from the leader's speed to the vehicle's own, without gaps that are not fed back."""
        keep = self.a.any(axis=0) | (self.c[1] != 0)
        return self.a[keep][:, keep], self.b[keep, :1], self.c[1:, keep], self.d[1:, :1]

    def then(self, last: "Block") -> "Block":
        """This block leading `last`, as one vehicle whose gap is the sum of theirs."""
        n = len(self.a)
        a = block_diag(self.a, last.a)
        a[n:, :n] = last.b[:, :1] @ self.c[1:]
        b = np.vstack([self.b * [1, 0], last.b * [self.d[1, 0], 1]])
        c = np.hstack([self.c * [[1], [last.d[1, 0]]], last.c])
        states = tuple(f"x{k}" for k in range(len(a)))
        return Block(a, b, c, last.d * [self.d[1, 0], 1], states, last.gap_gain)


def follower(section: Section, pade_order: int) -> Block:
    """Realize ``den(s) speed = num(s) leader_speed``.

    With a DC gain of 1, the constant terms of `num` and `den` act on the speed difference. Divided by s,
    that is feedback of the gap, and the other terms are put in observer form. The disturbance enters as
    an acceleration, scaled by the coefficient of s^2. Three gains give the paper's linearized dynamics.
    """
    num, den, common = section.pade(pade_order)
    undelayed = section.den[0].coefficients[section.cancelled :] or (den[-1],)
    mass = undelayed[min(2, len(undelayed) - 1)] or undelayed[-1]
    follows = section.dc_gain == 1 and section.order > 0
    gap_gain = den[0] if follows else 0.0
    if follows:
        num, den = num[1:] * (den[0] / num[0]), den[1:]
    n = len(den) - 1
    # The columns are the polynomials on the gap, the leader's speed and the disturbance, descending.
    inputs = np.zeros((n + 1, 3))
    for column, p in enumerate([np.array([gap_gain]), num, mass * common]):
        inputs[n + 1 - len(p) :, column] = np.divide(p[::-1], den[-1])
    monic = den[-2::-1] / den[-1] if n else np.zeros(0)
    direct, driven = inputs[0], inputs[1:] - np.outer(monic, inputs[0])

    c = np.vstack([np.eye(1, n + 1), np.eye(1, n + 1, 1)])
    c[1, 0] = direct[0]
    d = np.array([[0, 0], direct[1:]])
    a = np.eye(n + 1, k=1)
    a[0], a[1:, 0], a[1:, 1:2] = -c[1], driven[:, 0], -monic[:, None]
    b = np.vstack([[1, 0] - d[1], driven[:, 1:]])
    if n > 1:  # a companion matrix is badly scaled; balance the states that have no physical meaning
        scale = np.append(1, balancing_scales(a[1:, 1:]))
        scale[1:] /= scale[1]
        a, b = a * scale / scale[:, None], b / scale[:, None]
    states = ("gap", "x1" if direct.any() else "speed", *(f"x{k}" for k in range(2, n + 1)))
    return Block(a, b, c, d, states[: n + 1], gap_gain / mass)

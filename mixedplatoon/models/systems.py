"""Make and read python-control systems in a way that the user's ``control.config`` cannot change."""

from collections.abc import Sequence

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array


def transfer_function(num: ArrayLike, den: ArrayLike, **labels: str) -> ct.TransferFunction:
    """A continuous transfer function, from descending coefficients."""
    return ct.tf(num, den, dt=0, **labels)


def state_space(
    a: ArrayLike, b: ArrayLike, c: ArrayLike, d: ArrayLike, **labels: str | Sequence[str]
) -> ct.StateSpace:
    """A continuous system that keeps all its states."""
    return ct.StateSpace(a, b, c, d, dt=0, remove_useless_states=False, **labels)


def response_at(sys: ct.LTI, points: Array) -> Array:
    """A system's values at complex points: point x output x input."""
    return np.moveaxis(sys(points, squeeze=False, warn_infinite=False), 2, 0)

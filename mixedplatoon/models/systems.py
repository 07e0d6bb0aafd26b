"""Make and read python-control systems in a way that the user's ``control.config`` cannot change."""

from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array


def transfer_function(num: ArrayLike, den: ArrayLike, **labels: str) -> ct.TransferFunction:
    """A continuous transfer function, from descending coefficients."""
    return ct.tf(num, den, dt=0, **labels)


def state_space(
    a: ArrayLike, b: ArrayLike, c: ArrayLike, d: ArrayLike, dt: float = 0, **labels: str | Sequence[str]
) -> ct.StateSpace:
    """A system that keeps all its states, and is continuous unless it is given a sample time."""
    return ct.StateSpace(a, b, c, d, dt=dt, remove_useless_states=False, **labels)


def response_at(sys: ct.LTI, points: Array) -> Array:
    """A system's values at complex points: point x output x input."""
    return np.moveaxis(sys(points, squeeze=False, warn_infinite=False), 2, 0)


class Portable:
    """Pickles as the system that it holds. A StateSpace or an nlsys does not, since it keeps a lambda."""

    def __init__(self, sys: object) -> None:
        self._sys = sys

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        sys = self._sys
        is_plain = type(sys) in (ct.StateSpace, ct.NonlinearIOSystem)
        if not isinstance(sys, ct.NonlinearIOSystem) or not is_plain:
            return itemgetter(0), ([sys],)
        options = {"inputs": sys.input_labels, "outputs": sys.output_labels}
        options |= {"states": sys.state_labels or None, "dt": sys.dt, "name": sys.name}
        if isinstance(sys, ct.StateSpace):
            matrices = sys.A, sys.B, sys.C, sys.D
            return partial(ct.StateSpace, remove_useless_states=False, **options), matrices
        functions = sys.updfcn if sys.nstates else None, sys.outfcn
        return partial(ct.nlsys, params=sys.params, **options), functions

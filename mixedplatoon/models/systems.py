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


def as_state_space(sys: ct.TransferFunction | ct.StateSpace) -> ct.StateSpace:
    """A controller with one output in state space. Inputs that share a pole share its state."""
    if isinstance(sys, ct.StateSpace):
        return sys
    if any(len(num) > len(den) for num, den in zip(sys.num_array.flat, sys.den_array.flat)):
        raise ValueError(
            "system is improper: it differentiates an input. Listen to that rate as a Signal of its own "
            "(a gap's is the difference of two speeds), or add a filter"
        )
    converted = ct.tf2ss(sys)
    sizes = [abs(pole) for den in sys.den_array.flat for pole in np.roots(den) if pole] or [1.0]
    points = np.exp(0.7j) * np.geomspace(min(sizes) / 10, max(sizes) * 10, 12)
    exact = response_at(sys, points)
    if not np.allclose(response_at(converted, points), exact, rtol=1e-8, atol=1e-12 * abs(exact).max()):
        raise ValueError("system loses accuracy in python-control's conversion; pass it in state space")
    return converted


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

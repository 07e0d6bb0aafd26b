"""What every nonlinear car-following law can do: find its equilibrium and linearize itself."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, NamedTuple

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._checks import Array
from .._errors import InfeasibleError
from ..models.delayed import DelayedTransferFunction, delayed_vehicle
from ..models.vehicle import vehicle_tf
from .functions import Elementwise
from .slopes import Argument, local_slopes

#: Where equilibria are sought, in m and m/s.
GAPS = np.geomspace(1e-3, 1e5, 400)
SPEEDS = np.append(0, np.geomspace(1e-3, 500, 400))
#: An acceleration this small, in m/s^2, is none.
AT_REST = 1e-9
ARGUMENTS = ("gap", "gap_rate", "speed")
Acceleration = Callable[[ArrayLike, ArrayLike, ArrayLike], Array]


class Equilibrium(NamedTuple):
    """A gap in m and a speed in m/s that a vehicle keeps behind a leader at the same speed."""

    gap: float
    speed: float


@dataclass(frozen=True, eq=False)
class Law:
    """The base of all car-following laws, ``f = acceleration(gap, gap_rate, speed)``.

    The vehicle's acceleration a obeys ``lag a'(t) + a(t) = f(t - delay)``. Every law takes `delay` and
    `lag`, in s, by keyword. The gap is from bumper to bumper, and ``gap_rate`` is the leader's speed less
    the vehicle's own. For a law of your own, use `CustomLaw`.
    """

    _: KW_ONLY
    delay: float = 0.0
    lag: float = 0.0
    #: Parameters that must be positive, and those that must not be negative.
    _positive: ClassVar[tuple[str, ...]] = ()
    _not_negative: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for name in self._positive:
            object.__setattr__(self, name, checks.number(name, getattr(self, name), above=0))
        for name in ("delay", "lag", *self._not_negative):
            object.__setattr__(self, name, checks.number(name, getattr(self, name), at_least=0))

    def acceleration(self, gap: Any, gap_rate: Any, speed: Any) -> Any:
        """Return the commanded acceleration in m/s^2, for numbers or arrays."""
        raise NotImplementedError

    def __repr__(self) -> str:
        fields = sorted(dataclasses.fields(self), key=lambda field: field.kw_only is True)
        values = {field.name: getattr(self, field.name) for field in fields}
        shown = (
            f"{name}={value!r}" for name, value in values.items() if value or name not in ("delay", "lag")
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    def _checked(self) -> Acceleration:
        """`acceleration` for arrays, with NaN outside the law's domain. A user's own is checked first."""
        formula: Acceleration = self.acceleration
        if not is_shipped(self):
            formula = Elementwise(self.acceleration, ARGUMENTS, f"{type(self).__name__}.acceleration")
        return np.errstate(all="ignore")(formula)

    def equilibrium(self, *, gap: float | None = None, speed: float | None = None) -> Equilibrium:
        """Return the equilibrium with this gap or this speed. Give both to pick one of several.

        Raises
        ------
        InfeasibleError
            If there is none, or more than one.
        """
        gap = None if gap is None else checks.number("gap", gap, above=0)
        speed = None if speed is None else checks.number("speed", speed, at_least=0)
        accelerate = self._checked()
        if gap is None:
            if speed is None:
                raise TypeError("give the equilibrium's gap= or its speed=")
            given = speed
            gap = self._only_root(lambda g: accelerate(g, 0.0, given), GAPS, "gap", f"speed {speed:g} m/s")
        elif speed is None:
            speed = self._only_root(lambda v: accelerate(gap, 0.0, v), SPEEDS, "speed", f"gap {gap:g} m")
        if not abs(rest := float(accelerate(gap, 0.0, speed))) <= AT_REST:
            raise InfeasibleError(
                f"{self!r} has no equilibrium at gap {gap:g} m and speed {speed:g} m/s: it accelerates at "
                f"{rest:.3g} m/s^2 there"
            )
        return Equilibrium(gap, speed)

    def _only_root(self, function: Callable[[Array], Array], grid: Array, name: str, given: str) -> float:
        values = function(grid)
        signs = np.where(abs(values) < 1e-14, 0, np.sign(values))
        crossings = np.flatnonzero(signs[:-1] * signs[1:] < 0)
        roots = grid[signs == 0].tolist()
        if crossings.size:
            found = bisect(
                lambda x: signs[crossings + 1] * function(x) >= 0, grid[crossings], grid[crossings + 1]
            )[1]
            roots += found[abs(function(found)) <= AT_REST].tolist()  # not a pole or a jump
        if len(roots) > 1:
            raise InfeasibleError(
                f"{self!r} has no unique equilibrium at {given}: {name}s of {min(roots):.6g} and "
                f"{max(roots):.6g} both are one; give both gap= and speed="
            )
        if not roots:
            raise InfeasibleError(
                f"{self!r} has no equilibrium at {given}: its acceleration is not zero at any {name} from "
                f"{grid[0]:g} to {grid[-1]:g}"
            )
        return float(roots[0])

    def linearize(
        self, *, gap: float | None = None, speed: float | None = None
    ) -> ct.TransferFunction | DelayedTransferFunction:
        """Return the linear vehicle at an `equilibrium`, with the law's delay and lag.

        ::

            b1 = df/dgap,   b2 = df/dgap_rate - df/dspeed,   b3 = df/dgap_rate

        Raises
        ------
        InfeasibleError
            If there is no equilibrium, or the law has a kink there.

        Warns
        -----
        NarrowLinearizationWarning
            If a slope changes by a quarter within 0.25 m or 0.25 m/s. The message says how far it holds.
        """
        gains = self.linear_gains(gap=gap, speed=speed)
        return delayed_vehicle(gains, self.delay, self.lag) if self.delay else vehicle_tf(gains, self.lag)

    def linear_gains(
        self, *, gap: float | None = None, speed: float | None = None
    ) -> tuple[float, float, float]:
        """Return the gains (b1, b2, b3) of `linearize`."""
        at = self.equilibrium(gap=gap, speed=speed)
        exact = self._exact_slopes() if is_shipped(self) else None
        by_gap, by_rate, by_speed = exact or _numerical_slopes(self._checked(), at, f"{self!r} at {at}")
        if by_gap == by_rate == 0:
            raise InfeasibleError(f"{self!r} ignores its leader at {at}, so it has no linear vehicle there")
        return by_gap, by_rate - by_speed, by_rate

    def _exact_slopes(self) -> tuple[float, float, float] | None:
        """For a linear law, its slopes in the gap, the gap rate and the speed."""
        return None


def _numerical_slopes(accelerate: Acceleration, at: Equilibrium, subject: str) -> tuple[float, float, float]:
    arguments = [
        Argument("gap", "m", at.gap, least=0),
        Argument("gap_rate", "m/s", 0.0),
        Argument("speed", "m/s", at.speed, least=0),
    ]
    by_gap, by_rate, by_speed = local_slopes(lambda points: accelerate(*points), arguments, subject).tolist()
    # Within the error of these slopes, Delta = 0 is taken as exact, so that noise decides no verdict.
    edge = by_speed * (by_speed - 2 * by_rate) / 2
    return edge if math.isclose(by_gap, edge, rel_tol=1e-10) else by_gap, by_rate, by_speed


def is_shipped(law: Law) -> bool:
    """Whether a law's `acceleration` is the package's own, which a subclass may have replaced."""
    return getattr(law.acceleration, "__module__", None) == f"{__package__}.published"


def bisect(holds: Callable[[Array], Array], low: Array, high: Array) -> tuple[Array, Array]:
    """Narrow brackets, in which `holds` turns true, to rounding error."""
    for _ in range(52):
        middle = (low + high) / 2
        turned = holds(middle)
        low, high = np.where(turned, low, middle), np.where(turned, middle, high)
    return low, high


def as_law(value: Any, name: str) -> Law:
    """Require a law. A `Fit` stands for its own."""
    law = getattr(value, "law", value)
    if not isinstance(law, Law):
        raise TypeError(
            f"{name} must be a car-following law, such as OVM(), LinearLaw(gains, gap, speed) or "
            f"CustomLaw(function); got {checks.describe(value)}"
        )
    return law

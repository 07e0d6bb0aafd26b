"""Tune any family of controllers for the most HVs per AV."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import differential_evolution, minimize

from .. import _checks as checks
from .._checks import Array
from .._errors import InfeasibleError, check_limit
from .._report import Report, Rows
from ..models.cascade import driver_cases
from ..models.vehicle import VehicleLike, as_vehicle
from .count import binding, most_hvs_per_av
from .mix import Mix

MAX_PARAMETERS = 20
# Costs of members that do not work, in tiers. Within a tier, nearer to working costs less.
_UNHELPFUL, _UNSTABLE, _INVALID, _FORBIDDEN = 100.0, 200.0, 250.0, 300.0


@dataclass(frozen=True, repr=False, eq=False)
class Tuning(Report):
    """The result of `tune`.

    Attributes
    ----------
    parameters
        The best parameters found.
    av
        What the family returns for them.
    hvs_per_av
        J* of that AV.
    binding
        The label of the case that sets the answer if `hv` was a `WorstCase`, else None.
    """

    parameters: Array
    av: Any
    hvs_per_av: float
    binding: Hashable

    @property
    def penetration(self) -> float:
        """The least share of AVs."""
        return 1 / (self.hvs_per_av + 1)

    def _title(self) -> str:
        return "Tuned AV"

    def _rows(self) -> Rows:
        yield "parameters", self.parameters
        yield "HVs per AV", self.hvs_per_av
        yield "penetration", f"{self.penetration:.4g}"
        yield "binding case", self.binding


def tune(
    hv: Any,
    family: Callable[[Array], VehicleLike],
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    constraints: Callable[[Array], Any] | Iterable[Callable[[Array], Any]] = (),
    seed: int = 0,
) -> Tuning:
    """Search a box of parameters for the controller that stabilizes the most HVs per AV.

    The search is differential evolution and then Nelder-Mead. It is global but not exhaustive: the result
    works as reported, and another `seed` may find a better one. Members that are unstable, or raise
    `ValueError`, are passed over.

    Parameters
    ----------
    hv : vehicle, Cascade or WorstCase
    family : callable
        From an array of parameters to a vehicle.
    lower, upper : array
        Bounds on up to 20 parameters.
    constraints : callable or list of callables
        Each takes the parameters, and returns True, or numbers that are not negative, where they are allowed.
    seed : int

    Examples
    --------
    >>> family = lambda p: mp.vehicle_tf([0.1, p[0], 0.1], lag=0.2)
    >>> best = mp.tune([0.3 * np.pi, 1.5, 0.9], family, [0.1], [3], constraints=lambda p: 2 - p[0])
    >>> best.parameters.round(4)
    array([2.])
    """
    cases, (low, high) = driver_cases(hv), checks.box(lower, upper)
    check_limit("parameters to tune", low.size, MAX_PARAMETERS, "hold some of them fixed")
    for k in np.flatnonzero(low > high):
        raise InfeasibleError(f"the box is empty: lower[{k}] = {low[k]:g} is above upper[{k}] = {high[k]:g}")
    rules = list(constraints) if isinstance(constraints, Iterable) else [constraints]
    if not all(map(callable, [family, *rules])):
        raise TypeError("family and each of the constraints must be a function of the array of parameters")

    def parameters(unit: Array) -> Array:
        """The search reaches a little past the box and is clipped to it, so that it can rest on a face."""
        unit = np.clip(unit, 0, 1)
        return np.asarray(np.clip((1 - unit) * low + unit * high, low, high))

    errors: list[ValueError] = []

    def cost(unit: Array) -> float:
        if violation := sum(_violation(rule(parameters(unit))) for rule in rules):
            return _FORBIDDEN + math.atan(violation)
        try:
            av = as_vehicle(family(parameters(unit)), "the vehicle from family")
        except ValueError as error:  # as at a gain of 0, or from a law with no equilibrium
            errors[:] = [error]
            return _INVALID
        if not av.stable:
            return _UNSTABLE
        mix = Mix(cases, av)
        try:
            ratio = most_hvs_per_av(mix, "hinf")
        except InfeasibleError:
            return _UNHELPFUL + math.atan(mix.table.peaks(mix.weights(1, 1))[0].max())
        if ratio == math.inf:  # for HVs that need no AV, the best one amplifies least
            return math.atan(mix.table.peaks(mix.weights(0, 1))[0].max())
        return -math.log(ratio)

    # SciPy turns an error in the first evaluations into its own RuntimeError, which hides the user's.
    try:
        found = differential_evolution(
            cost,
            [(-0.05, 1.05)] * low.size,
            seed=checks.whole("seed", seed),
            popsize=max(12, 30 // low.size),
            maxiter=60,
            tol=0,
            atol=1e-3,
            polish=False,
            strategy="randtobest1bin",
        )
    except RuntimeError as error:
        raise error.__cause__ or error from None
    options = {"xatol": 1e-9, "fatol": 1e-10, "maxfev": 200 * low.size}
    found = minimize(cost, found.x, method="Nelder-Mead", options=options)
    if found.fun == _INVALID:  # no member was a vehicle at all
        raise errors[0]
    for tier, reason in (
        (_FORBIDDEN, "meets the constraints"),
        (_UNSTABLE, "is stable by itself"),
        (_UNHELPFUL - 2, "can stabilize hv"),
    ):
        if found.fun >= tier:
            raise InfeasibleError(f"no member of the family that was tried {reason}; widen the bounds")
    av = family(parameters(found.x))
    mix = Mix(cases, as_vehicle(av, "the vehicle from family"))
    return Tuning(parameters(found.x), av, most_hvs_per_av(mix, "hinf"), binding(mix))


def _violation(result: Any) -> float:
    """How far a constraint's result is from being met."""
    if isinstance(result, list | tuple):  # as one array, False would become 0, which is allowed
        return sum(map(_violation, result))
    values = np.asarray(result)
    if values.dtype == bool:
        return float(np.sum(~values))
    if values.dtype.kind not in "iuf" or np.isnan(values).any():
        raise ValueError(f"a constraint must return True, False or numbers, got {result!r}")
    return float(np.maximum(-values, 0).sum())

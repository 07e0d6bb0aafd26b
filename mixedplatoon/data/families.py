"""Families of laws whose parameters a fit can choose."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._checks import Array
from .._errors import check_limit
from ..laws.formula import Formula, shipped_formula, user_formula
from ..laws.law import Law
from ..laws.published import IDM, OVM, CustomLaw, LinearLaw

MAX_PARAMETERS = 12
_LEAST_GAP = 0.1  # m; a version that collides sees this, since many laws are singular at 0


class Parameter(NamedTuple):
    """Its bounds, the range in which starts are drawn, and a size that counts as small."""

    lower: float
    upper: float
    low: float
    high: float
    small: float = 0.0

    @property
    def scale(self) -> float:
        return float(np.sqrt(self.low * self.high) if self.low > 0 else self.high - self.low)

    def spread(self, shares: Array) -> Array:
        """Starts from numbers in [0, 1], evenly in the logarithm where that exists."""
        if self.low > 0:
            return np.asarray(self.low * (self.high / self.low) ** shares)
        return self.low + (self.high - self.low) * shares


DELAY = Parameter(0, 3, 0.05, 1.2, small=0.2)


class LawFamily:
    """A law with free parameters, for `fit` and `fit_platoon`.

    Parameters
    ----------
    function : callable
        ``function(gap, gap_rate, speed, **parameters)`` gives the acceleration.
    bounds : dict
        ``{parameter: (lower, upper)}``.
    name : str
        For printing. The default is the function's.

    Examples
    --------
    >>> def helly(gap, gap_rate, speed, k, c, headway):
    ...     return k * (gap - 2 - headway * speed) + c * gap_rate
    >>> mp.LawFamily(helly, {"k": (0.01, 1), "c": (0, 2), "headway": (0.3, 4)})
    LawFamily(helly: k, c, headway)
    """

    def __init__(
        self,
        function: Callable[..., ArrayLike],
        bounds: Mapping[str, tuple[float, float]],
        *,
        name: str | None = None,
    ) -> None:
        if not isinstance(bounds, Mapping) or not bounds:
            raise TypeError('bounds must be a dict such as {"k": (0.01, 1)}')
        if "delay" in bounds:
            raise ValueError(
                'no parameter may be named "delay"; for a reaction delay, pass delay=True to the fit'
            )
        check_limit("parameters", len(bounds), MAX_PARAMETERS, "fix those that matter least")
        try:
            inspect.signature(function).bind(0, 0, 0, **bounds)
        except TypeError as error:
            raise TypeError(
                f"function must take gap, gap_rate, speed and {', '.join(bounds)}: {error}"
            ) from None
        self.name = name or str(getattr(function, "__name__", "custom"))
        self._function = function
        self._parameters = {}
        for key, ends in bounds.items():
            lower, upper = checks.vector(f"the bounds on {key}", ends, 2).tolist()
            checks.number(f"the upper bound on {key}", upper, above=lower)
            self._parameters[key] = Parameter(lower, upper, lower, upper, small=(upper - lower) / 20)

    def __repr__(self) -> str:
        return f"LawFamily({self.name}: {', '.join(self._parameters)})"

    def _ranges(self, gap: float) -> dict[str, Parameter]:
        """For a record with this mean gap."""
        return self._parameters

    def _law(self, values: Mapping[str, float], delay: float, speed: float) -> Law:
        """For a record with this mean speed."""
        return CustomLaw(partial(self._function, **values), delay=delay)

    def _formula(self) -> Formula:
        """Of the gap, the speed, the leader's speed, the parameters and the mean speed."""
        kinds = ("gap", "speed", "speed", *["gap"] * (len(self._parameters) + 1))  # "gap" is tried above 0
        return user_formula(partial(_command, self._function, tuple(self._parameters)), kinds, self.name)


def _command(
    function: Callable[..., ArrayLike], names: tuple[str, ...], gap: Array, speed: Array, *rest: Array
) -> ArrayLike:
    leader_speed, *values = rest
    return function(np.maximum(gap, _LEAST_GAP), leader_speed - speed, speed, **dict(zip(names, values)))


class _Shipped(LawFamily):
    """A law of the package. `arguments` turns parameters and a mean speed into those of its class."""

    def __init__(
        self,
        name: str,
        kind: type[Law],
        arguments: Callable[..., dict[str, Any]],
        **parameters: Parameter,
    ) -> None:
        self.name, self._kind, self._arguments, self._parameters = name, kind, arguments, parameters

    def _ranges(self, gap: float) -> dict[str, Parameter]:
        if "gap" not in self._parameters:
            return self._parameters
        start = float(np.clip(gap, 0.02, 999))
        return self._parameters | {"gap": self._parameters["gap"]._replace(low=start, high=start)}

    def _law(self, values: Mapping[str, float], delay: float, speed: float) -> Law:
        return self._kind(**self._arguments(*values.values(), speed), delay=delay)

    def _formula(self) -> Formula:
        return shipped_formula(self._command, len(self._parameters) + 4)

    def _command(self, gap: Array, speed: Array, leader_speed: Array, *values: Array) -> ArrayLike:
        law: Any = SimpleNamespace(**self._arguments(*values))  # the class itself takes numbers, not symbols
        seen = np.maximum(gap, _LEAST_GAP) if self._kind is IDM else gap
        return self._kind.acceleration(law, seen, leader_speed - speed, speed)


def _linear(b1: float, b2: float, b3: float, gap: float, speed: float) -> dict[str, Any]:
    return {"gains": (b1, b2, b3), "gap": gap, "speed": speed}


def _ovm(alpha: float, beta: float, v_max: float, gap_stop: float, span: float, _: float) -> dict[str, float]:
    return {"alpha": alpha, "beta": beta, "v_max": v_max, "gap_stop": gap_stop, "gap_go": gap_stop + span}


def _idm(*values: float) -> dict[str, float]:
    return dict(zip(("v0", "headway", "gap_min", "accel", "decel"), values)) | {"exponent": 4.0}


SHIPPED = {
    "linear": _Shipped(
        "linear",
        LinearLaw,
        _linear,
        b1=Parameter(1e-5, 8, 0.01, 0.6),
        b2=Parameter(-2, 8, 0.2, 2),
        b3=Parameter(-2, 8, 0.05, 1, small=0.1),
        gap=Parameter(0.01, 1e3, 0.01, 1e3),
    ),
    "ovm": _Shipped(
        "ovm",
        OVM,
        _ovm,
        alpha=Parameter(1e-4, 5, 0.05, 1),
        beta=Parameter(0, 3, 0.05, 1, small=0.1),
        v_max=Parameter(1, 80, 10, 40),
        gap_stop=Parameter(0, 100, 0.5, 15, small=2),
        gap_span=Parameter(1, 500, 10, 100),
    ),
    "idm": _Shipped(
        "idm",
        IDM,
        _idm,
        v0=Parameter(1, 80, 15, 45),
        headway=Parameter(0.01, 6, 0.5, 3),
        gap_min=Parameter(0.01, 60, 1, 15, small=2),
        accel=Parameter(0.05, 8, 0.3, 3),
        decel=Parameter(0.05, 20, 0.5, 5),
    ),
}


def as_family(model: str | LawFamily) -> LawFamily:
    if isinstance(model, LawFamily):
        return model
    if callable(model):
        raise TypeError("model must be a name or a LawFamily; wrap a function as LawFamily(function, bounds)")
    checks.choice("model", model, SHIPPED)
    return SHIPPED[model]

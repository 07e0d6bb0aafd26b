"""Fit a car-following law to measurements, by simulating it behind the measured leader."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import control as ct
import numpy as np
from scipy.interpolate import PchipInterpolator, make_interp_spline
from scipy.optimize import least_squares

from .. import _checks as checks
from .._checks import Array
from .._errors import InfeasibleError
from .._report import Report, Rows
from ..analysis.peak import is_string_stable
from ..laws.law import Law
from ..laws.published import IDM, OVM, LinearLaw
from ..models.delayed import DelayedTransferFunction
from .measurements import Record, as_records

_STEP = 0.05  # s
_GAP_WEIGHT = 0.02  # 1/s: a gap error of 1 m costs as much as a speed error of 0.02 m/s
_NOISE_FLOOR = 0.01  # m/s: no sensor is taken to be better
_CANDIDATES, _STARTS, _MOST_FREE_STARTS = 200, 3, 10
#: For each parameter: its bounds, the range in which starts are drawn, and a size that counts as small.
_MODELS: dict[str, dict[str, tuple[float | None, ...]]] = {
    "linear": {
        "b1": (1e-5, 8, 0.01, 0.6, 0),
        "b2": (-2, 8, 0.2, 2, 0),
        "b3": (-2, 8, 0.05, 1, 0.1),
        "gap": (0.01, 1e3, None, None, 0),
    },
    "ovm": {
        "alpha": (1e-4, 5, 0.05, 1, 0),
        "beta": (0, 3, 0.05, 1, 0.1),
        "v_max": (1, 80, 10, 40, 0),
        "gap_stop": (0, 100, 0.5, 15, 2),
        "gap_span": (1, 500, 10, 100, 0),
    },
    "idm": {
        "v0": (1, 80, 15, 45, 0),
        "headway": (0.01, 6, 0.5, 3, 0),
        "gap_min": (0.01, 60, 1, 15, 2),
        "accel": (0.05, 8, 0.3, 3, 0),
        "decel": (0.05, 20, 0.5, 5, 0),
    },
}
_DELAY = (0, 3, 0.05, 1.2, 0.2)


class PoorFitWarning(UserWarning):
    """The data hardly determine a fitted parameter."""


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Report):
    """The result of `fit`. It can be passed as it is wherever a vehicle or a law is taken.

    Attributes
    ----------
    law
        The fitted law.
    speed
        The follower's mean speed in m/s, at which `vehicle` is linearized.
    parameters
        Its fitted parameters, by name.
    standard_errors
        One standard error of each parameter, widened for the correlation of the residuals in time.
    poorly_determined
        The parameters whose standard error is over half their size, or that rest on a bound of the search.
    speed_rmse
        The root mean square error of the simulated follower's speed, in m/s.
    gap_rmse
        The same of its gap, in m.
    """

    law: Law
    speed: float
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    poorly_determined: tuple[str, ...]
    speed_rmse: float
    gap_rmse: float

    @property
    def vehicle(self) -> ct.TransferFunction | DelayedTransferFunction:
        """The linearization of `law` at `speed`."""
        return self.law.linearize(speed=self.speed)

    @property
    def gains(self) -> tuple[float, float, float]:
        """The gains (b1, b2, b3) of `vehicle`."""
        return self.law.linear_gains(speed=self.speed)

    @property
    def string_stable(self) -> bool:
        """Whether `vehicle` is string stable."""
        return is_string_stable(self.vehicle)

    @property
    def rational_driving(self) -> bool:
        """Whether ``b1 > 0`` and ``b2 > b3 > 0``. Measured drivers often break this."""
        b1, b2, b3 = self.gains
        return b1 > 0 and b2 > b3 > 0

    def _title(self) -> str:
        return f"Fit of {type(self.law).__name__} at {self.speed:.3g} m/s"

    def _rows(self) -> Rows:
        for name, value in self.parameters.items():
            doubt = " (poorly determined)" if name in self.poorly_determined else ""
            yield name, f"{value:.4g} +/- {self.standard_errors[name]:.2g}{doubt}"
        yield "speed RMSE", f"{self.speed_rmse:.3g} m/s"
        yield "gap RMSE", f"{self.gap_rmse:.3g} m"
        try:
            yield from [("string stable", self.string_stable), ("rational driving", self.rational_driving)]
        except InfeasibleError as error:
            yield "linearization", str(error)


def fit(
    time: Any, gap: Any, speed: Any, leader_speed: Any, *, model: str = "linear", delay: bool | float = False
) -> Fit:
    """Fit a law to one follower, by simulating it behind the measured leader.

    The fit minimizes the speed error, with a small weight on the gap error. Missing values (NaN), and uneven
    or repeated time stamps, are taken. After a hole of over 2 s and 3 samples, the simulation restarts.

    Parameters
    ----------
    time : array or pandas column
        Seconds from any origin, date-times or durations.
    gap, speed, leader_speed : array or pandas column
        In m and m/s.
    model : "linear", "ovm" or "idm"
        `LinearLaw`, `OVM` or `IDM`. For the OVM, the parameter ``gap_span`` is ``gap_go - gap_stop``.
    delay : bool or float
        True fits a reaction delay; a number fixes it, in s.

    Warns
    -----
    PoorFitWarning
        If the data hardly determine a parameter, as in steady cruising.

    Examples
    --------
    >>> laws = [mp.LinearLaw([0.2, 0.7, 0.3], gap=20, speed=15)] * 5
    >>> run = mp.simulate(laws, np.arange(0, 30, 0.1), speed=15, braking=mp.Braking(2, 3, vehicle=1))
    >>> np.round(mp.fit(run.time, run.gap[0], run.speed[0], run.speed[1]).gains, 2)
    array([0.2, 0.7, 0.3])
    """
    checks.choice("model", model, _MODELS)
    fixed = {} if isinstance(delay, bool | np.bool_) else {"delay": checks.number("delay", delay, at_least=0)}
    records = as_records(time, gap, speed, leader_speed)
    gaps, speeds = (np.concatenate([record[k] for record in records]) for k in (1, 2))
    has_gap, has_speed = np.isfinite(gaps), np.isfinite(speeds)
    mean_speed = max(float(speeds[has_speed].mean()), 0.0)
    ranges = _MODELS[model] | ({"delay": _DELAY} if delay and not fixed else {})
    lower, upper, low, high, small = np.array(list(ranges.values()), float).T
    low, high = (
        np.clip(np.nan_to_num(end, nan=gaps[has_gap].mean()), lower + 1e-9, upper - 1e-9)
        for end in (low, high)
    )
    candidates = low * (high / low) ** np.random.default_rng(0).random((_CANDIDATES, low.size))
    # A first sample is as noisy as any other, so corrections to the longest stretches' starts are fitted too.
    free = np.argsort([-record.time.size for record in records])[:_MOST_FREE_STARTS]
    padding = (0, 2 * free.size)
    scale = np.pad(np.sqrt(low * high), padding, constant_values=1)
    bounds = np.pad(lower, padding, constant_values=-np.inf), np.pad(upper, padding, constant_values=np.inf)
    candidates = np.pad(candidates, ((0, 0), padding))

    def errors(points: Array) -> Array:
        """The residuals, in a column for each row of parameters."""
        law = with_arrays(*_arguments(model, dict(zip(ranges, points.T)) | fixed, mean_speed))
        corrections = np.zeros((len(records), 2, len(points)))
        corrections[free] = points.T[len(ranges) :].reshape(free.size, 2, -1)
        simulated = np.concatenate([_follow(law, *pair) for pair in zip(records, corrections)])
        speed_errors, gap_errors = simulated[:, 1] - speeds[:, None], simulated[:, 0] - gaps[:, None]
        return np.vstack([speed_errors[has_speed], _GAP_WEIGHT * gap_errors[has_gap]])

    @lru_cache(maxsize=1)
    def linearized(point: tuple[float, ...]) -> tuple[Array, Array]:
        """The residuals and their Jacobian, from one vectorized simulation."""
        columns = errors(point + np.eye(len(point) + 1, len(point), -1) * 1e-6 * scale)
        return columns[:, 0], (columns[:, 1:] - columns[:, :1]) / (1e-6 * scale)

    starts = candidates[np.argsort(np.square(errors(candidates)).sum(axis=0))[:_STARTS]]
    options = {"bounds": bounds, "x_scale": scale, "ftol": 1e-5, "max_nfev": 40}
    with np.errstate(all="ignore"):
        solutions = [
            least_squares(
                lambda x: linearized(tuple(x))[0], start, lambda x: linearized(tuple(x))[1], **options
            )
            for start in starts
        ]
    best = min(solutions, key=lambda solution: solution.cost)
    speed_errors, gap_errors = np.split(best.fun, [has_speed.sum()])
    spread = scale * _standard_errors(best.jac * scale, speed_errors)
    values = best.x[: len(ranges)]
    # A bound of 0 is a value like any other; at the others, the data ask for something outside the model.
    pinned = np.isclose(values, lower, rtol=1e-2, atol=0) | np.isclose(values, upper, rtol=1e-2)
    unsure = pinned | (spread[: len(ranges)] > np.maximum(abs(values), small) / 2)
    doubtful = tuple(name for name, flag in zip(ranges, unsure) if flag)
    if doubtful:
        warnings.warn(
            f"the data hardly determine {', '.join(doubtful)}, so a verdict on string stability is doubtful; "
            f"use a record in which the leader's speed varies more",
            PoorFitWarning,
            stacklevel=2,
        )
    parameters = dict(zip(ranges, best.x.tolist()))
    kind, arguments = _arguments(model, parameters | fixed, mean_speed)
    rmse = _rms(speed_errors), _rms(gap_errors) / _GAP_WEIGHT
    return Fit(kind(**arguments), mean_speed, parameters, dict(zip(ranges, spread.tolist())), doubtful, *rmse)


def with_arrays(kind: type[Law], parameters: dict[str, Any]) -> Law:
    law = object.__new__(kind)
    vars(law).update(parameters)
    return law


def _rms(values: Array) -> float:
    return math.sqrt(np.mean(values**2))


def _arguments(model: str, values: dict[str, Any], speed: float) -> tuple[type[Law], dict[str, Any]]:
    """The class of a model's law, and its arguments for these parameters."""
    values = {"delay": 0.0} | values
    if model == "linear":
        gains = [values.pop(name) for name in ("b1", "b2", "b3")]
        return LinearLaw, values | {"gains": gains, "speed": speed}
    if model == "ovm":
        values["gap_go"] = values["gap_stop"] + values.pop("gap_span")
        return OVM, values
    return IDM, values | {"exponent": 4.0}


def _follow(law: Law, record: Record, corrections: Array) -> Array:
    """Simulate versions of a law from corrected starts. Returns sample x (gap, speed) x version.

    The scheme is a predictor and a trapezoidal corrector with a fixed step, so that the result is smooth
    in the parameters, and a version that diverges does not hold up the others.
    """
    count, steps = corrections.shape[1], max(math.ceil(np.ptp(record.time) / _STEP), 3)
    grid, h = np.linspace(record.time[0], record.time[-1], steps + 1, retstep=True)
    curve = PchipInterpolator(record.time, record.leader_speed)
    leader, advance = curve(grid), np.diff(curve.antiderivative()(grid))
    back, part = np.divmod(np.broadcast_to(law.delay, count) / h, 1)
    pad, delayed = int(back.max()) + 1, np.any(law.delay)
    seen = (pad - back.astype(int)) * count + np.arange(count)  # in the flattened commands, at step 0
    states, commands = np.empty((steps + 1, 2, count)), np.empty((pad + steps + 1, count))
    gap, speed = states[0] = np.array([[record.gap[0]], [record.speed[0]]]) + corrections
    with np.errstate(all="ignore"):
        commands[: pad + 1] = now = before = law.acceleration(gap, leader[0] - speed, speed)
        for k in range(1, steps + 1):
            guess = speed + h * (1.5 * now - 0.5 * before)
            gap = gap + (advance[k - 1] - h / 2 * speed)
            commands[pad + k] = later = law.acceleration(gap - h / 2 * guess, leader[k] - guess, guess)
            if delayed:
                seen += count
                later = (1 - part) * commands.flat[seen] + part * commands.flat[seen - count]
            speed = speed + h / 2 * (now + later)
            gap, before, now = gap - h / 2 * speed, now, later
            states[k] = gap, speed
    states = np.clip(np.nan_to_num(states, nan=1e4), -1e4, 1e4)
    return np.asarray(make_interp_spline(grid, states, k=3)(record.time))


def _standard_errors(jacobian: Array, residuals: Sequence[float] | Array) -> Array:
    """From the Gauss-Newton covariance, with the sample count cut by the residuals' correlation time."""
    spectrum = np.fft.rfft(residuals, 2 * len(residuals))
    covariance = np.fft.irfft(abs(spectrum) ** 2)[: len(residuals)] / len(residuals)
    lags = np.argmax(np.append(covariance, 0) <= 0)  # up to its first zero
    variance = max(2 * covariance[:lags].sum() - covariance[0], _NOISE_FLOOR**2)
    _, sizes, directions = np.linalg.svd(jacobian, full_matrices=False)
    return np.asarray(np.sqrt(variance * np.square(directions.T / np.maximum(sizes, 1e-12)).sum(axis=1)))

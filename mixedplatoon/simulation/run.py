"""Simulate a nonlinear ring."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._checks import Array
from .._errors import InfeasibleError, check_limit
from .._report import Report, Rows, data_frame
from ..laws.fleet import Fleet, as_laws, ring_equilibrium
from ..laws.law import Law, as_law
from .dynamics import GAP, SPEED, UNLIMITED, Braking, Dynamics, Step
from .metrics import Collision, Monitor

if TYPE_CHECKING:
    import pandas as pd

MAX_SAMPLES = 100_000_000
TOLERANCE, MAX_STEP = 1e-5, 0.5


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(Report):
    """The result of `simulate`. Arrays are vehicle by time, in SI units.

    Attributes
    ----------
    time
        The times asked for.
    gap
        To each vehicle's leader.
    speed
        Each vehicle's speed.
    acceleration
        Each vehicle's acceleration.
    position
        Distance along the road, from where vehicle 0 would start undisturbed. It is not wrapped.
    length
        The ring's length.
    collision
        The first collision, or None.
    least_gap
        Over the whole run.
    least_speed
        Over the whole run.
    time_to_collision
        The least time in which a gap would close at its present rate; ``inf`` if none shrinks.
    """

    time: Array
    gap: Array
    speed: Array
    acceleration: Array
    position: Array
    length: float
    collision: Collision | None
    least_gap: float
    least_speed: float
    time_to_collision: float
    _monitor: Monitor

    @property
    def collided(self) -> bool:
        """Whether any gap closed."""
        return self.collision is not None

    @property
    def speed_spread(self) -> Array:
        """The standard deviation of the speeds at each time."""
        return np.asarray(self.speed.std(axis=0))

    @property
    def throughput(self) -> float:
        """Vehicles per second past a point, averaged over the ring and the run."""
        times = self._sound_monitor("throughput").times
        return float(self._monitor.distance.sum() / self.length / (times[-1][-1] - times[0][0]))

    @property
    def fuel(self) -> Array:
        """Each vehicle's fuel over the run, in mL, by `fuel_rate`."""
        return self._sound_monitor("fuel").fuel.copy()

    def settling_time(self, speed_band: float = 0.1) -> float:
        """Return the time from which all speeds stay within `speed_band` m/s of their mean, or ``inf``."""
        speed_band, monitor = (
            checks.number("speed_band", speed_band, above=0),
            self._sound_monitor("settling time"),
        )
        times, deviations = np.concatenate(monitor.times), np.concatenate(monitor.deviations)
        if deviations[-1] > speed_band:
            return math.inf
        if deviations.max() <= speed_band:
            return float(times[0])
        last = np.flatnonzero(deviations > speed_band)[-1]
        return float(np.interp(speed_band, deviations[[last + 1, last]], times[[last + 1, last]]))

    def _sound_monitor(self, what: str) -> Monitor:
        if self.collision is not None:
            time, vehicle = self.collision
            warnings.warn(
                f"this {what} is of a run in which vehicle {vehicle} collided at {time:.1f} s", stacklevel=3
            )
        return self._monitor

    def to_pandas(self) -> pd.DataFrame:
        """Return a row for each vehicle and time. ``collided`` is true from the first collision on."""
        time, vehicle = np.meshgrid(self.time, np.arange(len(self.gap)))
        columns = {name: getattr(self, name) for name in ("position", "gap", "speed", "acceleration")}
        collided = time >= (self.collision.time if self.collision else math.inf)
        return data_frame({"time": time, "vehicle": vehicle} | columns | {"collided": collided})

    def _title(self) -> str:
        return f"Ring of {len(self.gap)} vehicles from {self.time[0]:g} to {self.time[-1]:g} s"

    def _rows(self) -> Rows:
        if self.collision is not None:
            yield (
                "COLLISION",
                f"vehicle {self.collision.vehicle} hits its leader at {self.collision.time:.1f} s",
            )
        yield "least gap", f"{self.least_gap:.3f} m"
        yield "least speed", f"{self.least_speed:.3f} m/s"
        if self.collision is None:
            yield "least time to collision", f"{self.time_to_collision:.3g} s"
            yield "last spread of speeds", f"{self.speed_spread[-1]:.3g} m/s"
            yield (
                "settles to 0.1 m/s",
                "no" if (settled := self.settling_time()) == math.inf else f"at {settled:.1f} s",
            )
            yield "throughput", f"{3600 * self.throughput:.0f} vehicles/h"
            yield "fuel", f"{self.fuel.mean():.1f} mL a vehicle"


def simulate(
    laws: Iterable[Law],
    timepts: ArrayLike,
    *,
    start: float | None = None,
    speed: float | None = None,
    length: float | None = None,
    vehicle_length: float = 0.0,
    displacement: Mapping[int, float] | ArrayLike | None = None,
    speed_offset: Mapping[int, float] | ArrayLike | None = None,
    braking: Braking | Iterable[Braking] = (),
    noise: float = 0.0,
    noise_interval: float = 1.0,
    seed: int = 0,
    acceleration_limits: tuple[float, float] | None = None,
    speed_limits: tuple[float, float] | None = None,
    switch_time: float | None = None,
    switch_to: Mapping[int, Law] | None = None,
    tol: float = TOLERANCE,
    max_step: float = MAX_STEP,
) -> Simulation:
    """Simulate a ring with a law for each vehicle, from its equilibrium and a disturbance.

    Vehicle ``j + 1`` leads vehicle ``j``. A collision is recorded and the vehicles pass through each other.
    If a law is then singular, the run ends there and ``time`` is shorter than `timepts`.

    Parameters
    ----------
    laws : sequence of Law
        A driver with a delay has seen the initial state since before the start.
    timepts : array
        Times at which to report, in s. The run goes from the first, or from `start`, to the last. The others
        affect neither the integration nor the metrics.
    start : float
        When the run starts, if that is before the first of `timepts`: to leave a transient out of the arrays.
        The metrics are still those of the whole run.
    speed, length, vehicle_length : float
        The equilibrium, as in `ring_equilibrium`.
    displacement, speed_offset : dict or array
        Initial metres forward and m/s faster, as ``{index: value}`` or for every vehicle.
    braking : Braking or list of Braking
    noise, noise_interval, seed
        Each command gets Gaussian noise of this standard deviation in m/s^2, drawn anew each interval.
    acceleration_limits, speed_limits : (low, high)
        None by default, so speeds can go negative; for stop-and-go traffic, and above all for the IDM, pass
        ``speed_limits=(0, np.inf)``. A speed limit is met with a time constant of 0.05 s.
    switch_time, switch_to : float, dict
        At this time, the vehicles in ``{index: law}`` change to those laws: the AVs switch on.
    tol, max_step : float
        Bounds on each step's error, in m and m/s, and on its length, in s. For a disturbance smaller than
        1, `tol` is relative to it. An unstable ring magnifies errors as it does disturbances.

    Examples
    --------
    >>> av = mp.LinearLaw([0.01, 2, 0.01], gap=20, speed=15)
    >>> mp.simulate([av] + [mp.OVM()] * 184, [0, 200], speed=15, displacement={184: 10.0}).collision
    Collision(time=158.36..., vehicle=0)
    """
    every, times = as_laws(laws), checks.timepts(timepts)
    n, start = len(every), times[0] if start is None else checks.number("start", start)
    if start > times[0]:
        raise ValueError(f"start must not be after the first of timepts, {times[0]:g} s; got {start:g}")
    check_limit("samples (vehicles times timepts)", n * times.size, MAX_SAMPLES, "use fewer timepts")
    shift = checks.per_vehicle("displacement", displacement, n)
    offset = checks.per_vehicle("speed_offset", speed_offset, n)
    dynamics = Dynamics(
        Fleet(every),
        _switch(every, switch_time, switch_to, times[-1]),
        _braking_events(braking, n, np.array([start, times[-1]])),
        checks.number("noise", noise, at_least=0),
        checks.number("noise_interval", noise_interval, above=0),
        checks.whole("seed", seed),
        as_limits("acceleration_limits", acceleration_limits, 0.0),
    )
    steady = ring_equilibrium(every, speed=speed, length=length, vehicle_length=vehicle_length)
    gaps, speeds = steady.gap + np.roll(shift, -1) - shift, steady.speed + offset
    dynamics.speed_limits = as_limits("speed_limits", speed_limits, speeds)
    size = max(
        abs(shift).max(), abs(offset).max(), noise, *(event.deceleration for event, _ in dynamics.braking)
    )
    tol = checks.number("tol", tol, above=0) * (min(max(size, 1e-6), 1) if size else 1)
    steps = dynamics.steps(
        gaps[None], speeds[None], start, times[-1], tol, checks.number("max_step", max_step, above=0)
    )
    origin = np.cumsum(np.append(0, steady.gap[:-1] + vehicle_length)) + shift
    return _record(steps, times, origin, steady.length, dynamics)


def _record(
    steps: Iterable[Step], times: Array, origin: Array, length: float, dynamics: Dynamics
) -> Simulation:
    monitor, samples, done = Monitor(origin.size), np.empty((4, times.size, origin.size)), 0
    try:
        for step in steps:
            due = int(np.searchsorted(times, step.start + step.length * (1 + 1e-9), "right"))
            if due > done:
                at = (times[done:due] - step.start) / step.length
                position = origin + monitor.distance + step.integral(at, SPEED)
                rows = step.at(at, GAP), step.at(at, SPEED), step.rate(at, SPEED), position
                samples[:, done:due], done = np.array(rows)[:, :, 0], due
            monitor.add(step)
    except InfeasibleError:
        if monitor.collision is None:
            raise
    gap, speed, acceleration, position = samples[:, :done].transpose(0, 2, 1)
    # The interpolation between steps may overshoot a limit by the integration's error.
    np.clip(speed, *dynamics.speed_limits, out=speed)
    np.clip(acceleration, *dynamics.acceleration_limits, out=acceleration)
    soonest = 1 / monitor.closing if monitor.closing else math.inf
    least = float(monitor.least_gap[0]), max(float(monitor.least_speed[0]), dynamics.speed_limits[0])
    return Simulation(
        times[:done], gap, speed, acceleration, position, length, monitor.collision, *least, soonest, monitor
    )


def as_limits(name: str, limits: Any, inside: Any) -> tuple[float, float]:
    """Check a pair of limits, which may be infinite and must hold the initial values."""
    if limits is None:
        return UNLIMITED
    if np.shape(limits) != (2,):
        raise ValueError(f"{name} must be (low, high), got {limits!r}")
    low, high = (end if end in UNLIMITED else checks.number(name, end) for end in limits)
    if not low <= np.min(inside) <= np.max(inside) <= high:
        raise ValueError(
            f"{name} must be (low, high) around the initial values, {np.min(inside):g} to "
            f"{np.max(inside):g}; got {limits!r}"
        )
    return low, high


def _braking_events(braking: Any, n: int, times: Array) -> list[tuple[Braking, Array]]:
    events = list(braking) if isinstance(braking, Iterable) else [] if braking is None else [braking]
    for event in events:
        if not isinstance(event, Braking):
            raise TypeError(f"braking must be Braking(deceleration, duration, start, vehicle), got {event!r}")
        if event.start >= times[-1] or event.start + event.duration <= times[0]:
            raise ValueError(f"{event} lies outside the run, which is from {times[0]:g} to {times[-1]:g} s")
    return [(event, np.array([checks.index("the braking vehicle", event.vehicle, n)])) for event in events]


def _switch(
    laws: list[Law], time: float | None, changes: Mapping[int, Law] | None, end: float
) -> tuple[float, Fleet] | None:
    if time is None and changes is None:
        return None
    if time is None or not isinstance(changes, Mapping):
        raise TypeError("switch_time and switch_to go together, as in switch_time=100, switch_to={0: av_law}")
    if checks.number("switch_time", time) >= end:
        raise ValueError(f"switch_time is {time:g} s, but the run ends at {end:g} s")
    after = laws.copy()
    for j, law in changes.items():
        after[checks.index("switch_to", j, len(laws))] = as_law(law, f"switch_to[{j}]")
    return float(time), Fleet(after)

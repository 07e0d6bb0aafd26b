"""Linear vehicles that react late."""

from numpy.typing import ArrayLike

from .. import _checks as checks
from .delayed import DelayedTransferFunction, from_terms


def delayed_vehicle(
    gains: ArrayLike,
    delay: float,
    lag: float = 0.0,
    *,
    actuator_delay: float = 0.0,
    feedforward: float = 0.0,
    link_delay: float = 0.0,
) -> DelayedTransferFunction:
    """Return the three-gain vehicle that reacts late, from its leader's speed to its own.

    With ``E = exp(-s (delay + actuator_delay))`` and ``L = exp(-s (link_delay + actuator_delay))``::

        ((b3 s + b1) E + feedforward s^2 L) / (lag s^3 + s^2 + (b2 s + b1) E)

    Parameters
    ----------
    gains : (b1, b2, b3)
        As in `vehicle_tf`.
    delay : float
        Reaction delay on the gap and both speeds, in s.
    lag : float
        Time constant of the actuator, in s.
    actuator_delay : float
        Delay on the whole command, feed-forward included, in s.
    feedforward, link_delay : float
        Gain on the leader's acceleration, and the delay of the link that brings it, in s.

    Examples
    --------
    >>> round(mp.peak_gain(mp.delayed_vehicle([0.3 * np.pi, 1.5, 0.9], 0.3)).gain, 6)
    1.084937
    """
    b1, b2, b3 = checks.gains("gains", gains)
    times = checks.not_negative(delay=delay, lag=lag, actuator_delay=actuator_delay, link_delay=link_delay)
    delay, lag, actuator, link = times.values()
    return from_terms(
        [(delay + actuator, [b1, b3]), (link + actuator, [0, 0, checks.number("feedforward", feedforward)])],
        [(0.0, [0, 0, 1, lag]), (delay + actuator, [b1, b2])],
    )


def ploeg_cacc(
    headway: float,
    *,
    kp: float = 0.2,
    kd: float = 0.7,
    lag: float = 0.1,
    actuator_delay: float = 0.2,
    link_delay: float = 0.15,
) -> DelayedTransferFunction:
    """Return Ploeg's cooperative adaptive cruise control, from its leader's speed to its own.

    With ``P = exp(-s actuator_delay) / (s^2 (lag s + 1))`` and ``K = kp + kd s``::

        (P K + exp(-s link_delay)) / ((1 + headway s) (1 + P K))

    Examples
    --------
    >>> mp.is_string_stable(mp.ploeg_cacc(0.699)), mp.is_string_stable(mp.ploeg_cacc(0.7))
    (False, True)
    """
    times = checks.not_negative(
        headway=headway, lag=lag, actuator_delay=actuator_delay, link_delay=link_delay
    )
    h, lag, actuator, link = times.values()
    kp, kd = checks.number("kp", kp), checks.number("kd", kd)
    return from_terms(
        [(actuator, [kp, kd]), (link, [0, 0, 1, lag])],
        [(0.0, [0, 0, 1, lag + h, lag * h]), (actuator, [kp, kd + h * kp, h * kd])],
    )

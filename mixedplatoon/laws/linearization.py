"""From a controller at its equilibrium to a linear vehicle."""

import numpy as np

from .._checks import Array
from .._errors import InfeasibleError
from ..models.conversion import exact_polynomials
from ..models.delayed import DelayedTransferFunction, from_terms
from ..models.signal import UNITS, Signal
from ..models.vehicle import Model, as_vehicle
from ..numerics.quasipolynomial import quasi
from .equilibrium import Equilibrium
from .feedback import Feedback
from .formula import Compiled
from .realization import Affine
from .slopes import Argument, local_slopes

_ON_SPEED = {"gap": [1.0], "speed": [0.0, 1.0], "acceleration": [0.0, 0.0, 1.0]}
Terms = list[tuple[float, list[float]]]


def linear_vehicle(
    law: Feedback, at: Equilibrium, leader_delay: float, leader_lag: float, exact: Affine | None
) -> Model:
    """The transfer function from the leader's speed to the vehicle's own.

    With the controller ``K_i = n_i / d`` on each signal, the vehicle obeys
    ``(lag s + 1) s speed = exp(-s delay) sum K_i signal_i``. Each signal is a multiple of the two speeds.
    Times ``s d``, the terms in its own speed are the denominator, and those in the leader's the numerator.
    """
    beyond = [
        signal for signal in law.inputs if signal.ahead not in ((0,) if signal.name == "gap" else (0, 1))
    ]
    if beyond or law.sample_time:
        cause = f"hears the {beyond[0]}" if beyond else "is sampled"
        raise InfeasibleError(f"{law.name()} {cause}, so no transfer function from its leader describes it")
    system = _jacobian(law, at) if exact is None else np.block([[exact.a, exact.b], [exact.c, exact.d]])
    n = len(system) - 1
    num: Terms = []
    den: Terms = []
    for k, signal in enumerate(law.inputs):
        gain, common = (np.array(p[::-1], float) for p in exact_polynomials(system[:, [*range(n), n + k]]))
        delay, factor = _as_speed(signal, law, leader_delay, leader_lag)
        term = np.convolve(gain, factor)
        if signal.ahead or signal.name == "gap":
            num.append((delay, term.tolist()))
        if not signal.ahead:
            den.append((delay, (term if signal.name == "gap" else -term).tolist()))
    den.append((0.0, np.convolve(common, [0, 0, 1, law.lag]).tolist()))
    if not quasi(num):
        raise InfeasibleError(f"{law.name()} ignores its leader at {at}, so it has no linear vehicle there")
    if quasi(num)[0].delay < 0:
        raise InfeasibleError(
            f"{law.name()} acts on its leader's command before that leader does, so no causal transfer "
            "function from the leader's speed describes it"
        )
    vehicle: DelayedTransferFunction = from_terms(num, den)
    return as_vehicle(vehicle, "the linearization").model()


def _as_speed(
    signal: Signal, law: Feedback, leader_delay: float, leader_lag: float
) -> tuple[float, list[float]]:
    """The delay from a speed to its effect through a signal, and s times the signal as a polynomial on it."""
    if signal.name != "command":
        return signal.delay + law.delay, _ON_SPEED[signal.name]
    if signal.ahead:
        return signal.delay + (law.delay - leader_delay), [0, 0, 1, leader_lag]
    return signal.delay, [0, 0, 1, law.lag]


def _jacobian(law: Feedback, at: Equilibrium) -> Array:
    """``[[A, B], [C, D]]`` at an equilibrium."""
    inputs = law.steady_inputs(*at)
    states, m = law.rest(inputs).states, len(inputs)
    formulas = law.equations.command, law.equations.update
    if any(isinstance(f, Compiled) and m + len(states) in f.arguments for f in formulas):
        raise InfeasibleError(f"{law.name()} depends on the time, so it has no transfer function")
    arguments = [
        Argument(str(signal), UNITS[signal.name], value, 0 if signal.name in ("gap", "speed") else -np.inf)
        for signal, value in zip(law.inputs, inputs.tolist())
    ]
    arguments += [
        Argument(f"state {name}", "", value) for name, value in zip(law.equations.states, states.tolist())
    ]
    subject = f"{law.name()} at {at}"
    rows = [
        local_slopes(lambda points, k=k: law.residuals(points[:m], points[m:])[k], arguments, subject)  # type: ignore[misc]
        for k in range(len(states) + 1)
    ]
    return np.roll(rows, -m, axis=1)

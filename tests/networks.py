"""Connected and sampled vehicles that several tests share."""

import control as ct
import numpy as np
from oracles import F

import mixedplatoon as mp

S = mp.Signal
D = mp.delayed_vehicle([0.06, 0.7, 0.6], 1)
PLAIN = [S("gap"), S("speed"), S("speed", 1)]
DISCRETE = mp.Controller(ct.ss(1, [[0.25, -0.375, 0]], 0.02, [[0.2, -0.9, 0.6]], 0.25), PLAIN, delay=0.1)


def ahead(b1, bn, n, **options):
    gains = {S("gap"): 0.24, S("speed"): -0.4 - b1 - bn, S("speed", 1): b1, S("speed", n): bn}
    return mp.ConnectedVehicle(gains, **{"delay": 0.6} | options)


def leading(*pairs):
    gains = {S("gap"): F[0], S("speed"): -F[1], S("speed", 1): F[2]}
    for place, (m, k) in zip((2, 1, -1), pairs):
        gains |= {S("gap", place): m, S("speed", place): k + gains.get(S("speed", place), 0)}
    return mp.ConnectedVehicle(gains)


def bilateral(kd, kv, kc, delay=0):
    gains = {S("gap"): kd, S("gap", -1): -kd, S("speed", 1): kv, S("speed"): -2 * kv - kc, S("speed", -1): kv}
    return mp.ConnectedVehicle(gains, delay=delay)


def sampled(b, period):
    return mp.ConnectedVehicle(
        {S("gap"): 0.24, S("speed"): -0.4 - b, S("speed", 1): b}, delay=period, sample_time=period
    )


def rightmost(system):
    modes = mp.eigenmodes(system, 3)
    return modes[modes != 0][0]


def random_road(rng, closed):
    """Specifications of vehicles: each ``({(name, ahead, delay): gain}, delay, lag)``."""
    n, road = int(rng.integers(3, 8)), []
    for j in range(n):
        gains = {
            ("gap", 0, 0): rng.uniform(0.1, 0.6),
            ("speed", 0, 0): -rng.uniform(0.8, 1.6),
            ("speed", 1, 0): rng.uniform(0.2, 0.7),
        }
        for _ in range(rng.integers(0, 4)):
            name, place = (
                str(rng.choice(["gap", "speed", "acceleration", "command"])),
                int(rng.integers(-2, 4)),
            )
            if closed or 0 <= j + place <= n - (name == "gap"):
                gains[name, place, rng.choice([0.15, 0.3])] = rng.uniform(-0.2, 0.2)
        road.append((gains, rng.choice([0, 0.3, 0.5]), rng.uniform(0.05, 0.3)))
    return road * int(rng.integers(1, 3) if closed else 1)


def as_vehicles(road, **options):
    return [
        mp.ConnectedVehicle({S(*key): gain for key, gain in gains.items()}, delay=delay, lag=lag, **options)
        for gains, delay, lag in road
    ]


def as_laws(road, **options):
    def law(gains, delay, lag):
        center = np.array([{"gap": 30, "speed": 15}.get(name, 0) for name, _, _ in gains])
        weights = np.array(list(gains.values()))
        system = ct.nlsys(None, lambda t, x, u, p: weights @ (u - center), inputs=len(gains), outputs=1)
        return mp.Controller(system, [S(*key) for key in gains], delay=delay, lag=lag, gap=30, **options)

    return [law(*vehicle) for vehicle in road]

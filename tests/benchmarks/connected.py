"""Time the analysis of connected vehicles against dense methods, and check each answer."""

import control as ct
import numpy as np
from timing import print_row, timed

import mixedplatoon as mp

S, HV = mp.Signal, mp.delayed_vehicle([0.06, 0.7, 0.6], 1)
AV = mp.ConnectedVehicle({S("gap"): 0.24, S("speed"): -1, S("speed", 1): 0.3, S("speed", 3): 0.3}, delay=0.6)


def chain(n):
    """Every second vehicle hears past the next one that is connected."""
    return mp.Chain([AV, HV] * (n // 2 - 1) + [HV, HV])


def row(job, ours, baseline, target):
    print_row(job, f"{1e3 * ours:,.1f}", f"{1e3 * baseline:,.1f}", f"{baseline / ours:,.2f}", f"{target:g}")


if __name__ == "__main__":
    short, gain = timed(lambda: mp.peak_gain(chain(200)).gain)
    model = chain(200).system(pade_order=4)
    dense, expected = timed(lambda: ct.linfnorm(model)[0])
    assert np.isclose(gain, expected, rtol=1e-3), (gain, expected)
    row("`peak_gain` of a chain of 200", short, dense, 100)
    row("the same of 2,000, against our 200", timed(lambda: mp.log_peak_gain(chain(2000)))[0], short, 0.1)
    plain = mp.Ring.mixed([0.3 * np.pi, 1.5, 0.9], [0.01, 2, 0.01], 185, [0]).system().A
    count = timed(lambda: mp.unstable_count(mp.Ring([AV, HV, HV, HV] * 2500)))[0]
    row("`unstable_count` of a ring of 10,000", count, timed(lambda: np.linalg.eigvals(plain))[0], 1)

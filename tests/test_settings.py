"""No setting of python-control changes an answer."""

import functools
import warnings

import control as ct
import numpy as np
import pytest
from oracles import G8, F, G

import mixedplatoon as mp

SETTINGS = {
    "discrete": lambda: ct.set_defaults("control", default_dt=True),
    "sampled": lambda: ct.set_defaults("control", default_dt=0.1),
    "no timebase": lambda: ct.set_defaults("control", default_dt=None),
    "legacy": lambda: ct.use_legacy_defaults("0.8.4"),
    "matlab": ct.use_matlab_defaults,
    "unsqueezed": lambda: ct.set_defaults(
        "control", squeeze_frequency_response=False, squeeze_time_response=False
    ),
    "squeezed": lambda: ct.set_defaults(
        "control", squeeze_frequency_response=True, squeeze_time_response=True
    ),
}


def answers():
    """A number or an array from each part of the package."""
    hv, av, late = mp.vehicle_tf(F), mp.vehicle_ss(G8), mp.delayed_vehicle(F, 0.3)
    ring, times = mp.Ring([av, hv, late, ct.tf(0.5, [1, 1], 0)]), np.linspace(0, 9, 10)
    high_order = ct.tf(np.poly([-0.5, -3]), np.poly(-(np.linspace(1, 2, 11) ** 3)) / 9e4, 0)
    series = mp.Cascade([(F, 9), (G8, 1)])
    response = mp.displacement_response(ring, times, {0: 1}, pade_order=4)
    systems = [
        hv, av, late.pade(3), series.to_ss(), series.factors[0][0], ring.system(pade_order=2),
        mp.design_av(F, 0.01, 2).av, mp.OVM().linearize(speed=15), mp.h2_plant(F, 3, [0], (1, 1, 1)),
        mp.h2_design(F, 3, [0], (1, 1, 1)).closed_loop, mp.nonlinear_ring([mp.OVM()] * 2),
    ]  # fmt: skip
    return [
        [system.dt == 0 and system.dt is not None for system in systems],
        [system.nstates or 0 for system in systems],
        *map(
            mp.peak_gain,
            (
                hv,
                av,
                late.pade(3),
                high_order,
                series.to_ss(),
                ring.system(pade_order=2),
                mp.Ring([hv, av]).system(reduced=True),
            ),
        ),
        mp.peak_gain(series, method="slycot"),
        mp.min_avs(hv, av, 27, method="slycot"),
        mp.hvs_per_av(series.to_ss(), G, method="log"),
        mp.eigenmodes(mp.Ring([hv, av] * 3)),
        mp.chi(ring),
        response.y,
        mp.trajectory_plot(response, [1]).lines[0, 0][0].get_ydata(),
        mp.h2_design(hv, 4, [0], (1, 1, 1)).gain,
        mp.simulate([mp.OVM(lag=0.1)] * 3, times, speed=15, displacement={0: 1}).gap,
        list(mp.to_matlab(mp.Ring([hv, av, late]), "check.m", overwrite=True).read_bytes()),
    ]


default_answers = functools.cache(answers)


@pytest.mark.parametrize("setting", SETTINGS)
def test_answers_do_not_depend_on_it(setting):
    expected = default_answers()
    try:
        with warnings.catch_warnings(action="ignore"):
            SETTINGS[setting]()
        found = answers()
    finally:
        ct.reset_defaults()
    assert all(expected[0])
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12, atol=1e-14)

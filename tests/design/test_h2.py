import control as ct
import numpy as np
import pytest
from oracles import F

import mixedplatoon as mp

WEIGHTS = (0.01, 0.05, 0.1)


@pytest.mark.parametrize(
    ("n", "m", "even", "row"),
    [  # stored by Li, Wang and Zheng (soc-ucsd/mixed-traffic), from MATLAB and MOSEK
        (12, 2, 0.609361, 0.663200),
        (12, 4, 0.731205, 0.782924),
        (40, 2, 2.452299, 3.574298),
        (40, 4, 2.066351, 3.475028),
    ],
)
def test_published_costs(n, m, even, row):
    costs = [mp.h2_design(F, n, positions, WEIGHTS).cost for positions in (range(0, n, n // m), range(m))]
    # The stored costs have six decimals, and come from an interior-point solver that stops a little above.
    assert costs == pytest.approx([even, row], abs=2e-6)


def test_the_plant_works_with_python_control():
    design, plant = mp.h2_design(F, 8, [7, 2], WEIGHTS), mp.h2_plant(F, 8, [7, 2], WEIGHTS)
    gain = ct.lqr(plant[:, 8:], plant.C[:16].T @ plant.C[:16], 0.1 * np.eye(2))[0]
    full_state = plant.C[:16] / np.sqrt(np.tile(WEIGHTS[:2], 8))[:, None]
    np.testing.assert_allclose(design.gain @ full_state, gain, atol=1e-9)
    assert ct.norm(design.closed_loop, 2) ** 2 == pytest.approx(design.cost)


@pytest.mark.parametrize(
    ("hv", "positions", "weights", "cause"),
    [
        (mp.vehicle_tf(F, 0.1), [0], WEIGHTS, "second-order"),
        (mp.delayed_vehicle(F, 0.1), [0], WEIGHTS, "second-order"),
        (F, [], WEIGHTS, "empty"),
        (F, [0], (1, 1, 0), "positive"),
    ],
)
def test_bad_input(hv, positions, weights, cause):
    with pytest.raises(ValueError, match=cause):
        mp.h2_design(hv, 5, positions, weights)

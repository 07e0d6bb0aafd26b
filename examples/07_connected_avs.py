"""How many AVs does connectivity save? Both kinds keep the same headway, and have the same delay."""

import numpy as np

import mixedplatoon as mp

hv, n_hv = mp.OVM().linearize(speed=15), 100
stiffness, headway, delay = 0.2, 3.0, 0.2


def av(speed_gains):
    """Follows a range policy, and matches the speeds of the vehicles ahead, with a gain for each."""
    gains = {mp.Signal("speed", ahead): gain for ahead, gain in enumerate(speed_gains, 1)}
    gains |= {mp.Signal("gap"): stiffness, mp.Signal("speed"): -stiffness * headway - sum(speed_gains)}
    return mp.ConnectedVehicle(gains, delay=delay)


def fewest(candidates):
    return min((mp.min_avs(hv, av(gains), n_hv), gains) for gains in candidates)


grid = np.round(np.linspace(0.1, 0.7, 4), 1).tolist()
alone = fewest([gain] for gain in grid)
connected = fewest([0.1, 0, gain] for gain in grid)
print(f"AVs that see only their leader: {alone[0]} for {n_hv} HVs, with the speed gains {alone[1]}.")
print(f"AVs that also hear the third car ahead: {connected[0]}, with {connected[1]}.")

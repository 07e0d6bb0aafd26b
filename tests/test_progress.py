import sys

import numpy as np
import pytest
from oracles import G8, F

import mixedplatoon as mp

RING = mp.Ring.mixed(F, G8, 12, [0])
SAMPLED = mp.ConnectedVehicle({"gap": 0.1, "speed": -1.5, mp.Signal("speed", 1): 0.3}, sample_time=0.1)


@pytest.fixture(autouse=True)
def _every_job_is_slow(monkeypatch):
    monkeypatch.setattr("mixedplatoon._progress.PATIENCE", 0)


@pytest.fixture
def terminal(capsys, monkeypatch):
    def shown_by(job):
        monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
        job()
        return capsys.readouterr().err

    return shown_by


@pytest.mark.parametrize(
    ("label", "job"),
    [
        ("windows", lambda: mp.chi(RING)),
        ("modes", lambda: mp.eigenmodes(RING)),
        ("wave numbers", lambda: mp.eigenmodes(mp.Ring([SAMPLED, F] * 3))),
        ("seconds simulated", lambda: mp.simulate([mp.OVM()] * 3, [0, 9], speed=15)),
        ("descent", lambda: mp.h2_design(F, 5, [0], (0.03, 0.15, 1), ahead=1)),
        ("stretches", lambda: mp.min_avs(F, G8, 30, criterion="ring")),
        ("rings tried", lambda: mp.min_avs(F, SAMPLED, 14, criterion="ring")),
        ("Slycot", lambda: mp.min_avs(F, G8, 10, method="slycot")),
        ("placements", lambda: mp.place_avs([F, G8] * 3, G8, 6, 2, method="exhaustive")),
    ],
)
def test_a_slow_job_shows_progress_on_a_terminal_alone(label, job, terminal, capsys):
    job()
    assert not capsys.readouterr().err
    assert label in terminal(job)


def test_no_progress_means_none_from_the_jobs_within(terminal):
    assert not terminal(lambda: mp.sweep(lambda x: mp.chi(RING), {"x": np.arange(2)}, progress=False))
    assert terminal(lambda: mp.chi(RING))

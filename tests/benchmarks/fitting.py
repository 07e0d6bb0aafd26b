"""How often the intervals from fits cover the truth, and how fast `fit` is against release 1.0.

    python tests/benchmarks/fitting.py [folder]

The folder holds a checkout of release 1.0; without it, the times are skipped.
"""

import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
from timing import print_row, timed

import mixedplatoon as mp

sys.path.append(str(Path(__file__).parents[1]))
from records import noisy_record

AV, RECORDS = [0.01, 2, 0.01], 400
JOBS = {
    "linear": {},
    "linear with a delay": {"delay": True},
    "OVM": {"model": "ovm"},
    "IDM": {"model": "idm"},
}


def coverage(label, **options):
    covered, widths, gains_covered = [], [], []
    for seed in range(RECORDS):
        gains, record = noisy_record(seed, **options)
        car, truth = mp.fit(*record), mp.min_avs(gains, AV, 400)
        least, most = mp.av_count_interval(car, AV, 400)
        covered.append(least <= truth <= most)
        widths.append((most - least, (most - least) / max(truth, 1)))
        errors = [car.standard_errors[name] for name in ("b1", "b2", "b3")]
        gains_covered.append(abs(np.subtract(car.gains, gains)) <= 1.96 * np.array(errors))
    width, share = np.median(widths, axis=0)
    print_row(label, f"{np.mean(covered):.1%}", f"{width:g} ({share:.0%})", f"{np.mean(gains_covered):.1%}")


def times():
    record = noisy_record(0, duration=120)[1]
    return {name: timed(lambda o=options: mp.fit(*record, **o).speed_rmse) for name, options in JOBS.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", mp.PoorFitWarning)
    if sys.argv[1:] == ["--times"]:
        print(json.dumps(times()))
        sys.exit()
    for folder in sys.argv[1:]:
        command, path = [sys.executable, __file__, "--times"], {"PYTHONPATH": folder}
        before = json.loads(subprocess.check_output(command, env=os.environ | path))
        for name, (seconds, rmse) in times().items():
            old_seconds, old_rmse = before[name]
            assert rmse <= 1.005 * old_rmse, (name, rmse, old_rmse)
            print_row(
                name, f"{1e3 * seconds:,.0f}", f"{1e3 * old_seconds:,.0f}", f"{old_seconds / seconds:.1f}"
            )
    coverage("60 to 300 s")
    coverage("60 s", duration=60)
    coverage("60 to 300 s, gains (0.1, 0.45, 0.2)", gains=(0.1, 0.45, 0.2))

"""What the benchmarks share."""

import time
import tracemalloc

import numpy as np


def timed(job):
    """The median time of at least three calls and a second, or of one very slow call, and the answer."""
    times = []
    while sum(times) < (5 if len(times) < 3 else 1):
        start = time.perf_counter()
        answer = job()
        times.append(time.perf_counter() - start)
    return float(np.median(times)), answer


def megabytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def print_row(*cells):
    print("|", " | ".join(cells), "|", flush=True)

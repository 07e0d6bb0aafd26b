"""Run many independent jobs, here or on an executor, with a progress bar."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import TypeVar
from uuid import uuid4

Job = TypeVar("Job")
Result = TypeVar("Result")


def with_bar(
    results: Iterable[Result], total: int | None, label: str, progress: bool | None
) -> Iterator[Result]:
    """By default a bar shows in a terminal or a notebook, once the job has taken a second."""
    delay = 1 if progress is None else 0
    if progress is None:
        progress = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not progress:
        return iter(results)
    with warnings.catch_warnings(action="ignore"):  # a notebook without widgets gets a plain bar
        from tqdm.auto import tqdm  # late: in a notebook, importing it loads the widgets

    return iter(tqdm(results, total=total, desc=label, leave=False, delay=delay))


def _call(function: Callable[[Job], Result], job: Job, token: str) -> Result:
    """Dask takes calls with equal arguments for one, even a cancelled one. The token makes each differ."""
    return function(job)


@contextmanager
def run_jobs(
    function: Callable[[Job], Result],
    jobs: Sequence[Job],
    label: str,
    executor: Executor | None,
    progress: bool | None,
) -> Iterator[Iterator[Result]]:
    """Give `function` of each job, in order. Leaving the block, by Ctrl-C too, cancels what is left."""
    if executor is None:
        yield with_bar(map(function, jobs), len(jobs), label, progress)
        return
    if not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor() or a Dask "
            f"client's get_executor(); got {executor!r}"
        )
    futures = []
    try:
        for job in jobs:
            futures.append(executor.submit(_call, function, job, uuid4().hex))
        yield with_bar((future.result() for future in futures), len(jobs), label, progress)
    finally:
        for future in futures:
            future.cancel()

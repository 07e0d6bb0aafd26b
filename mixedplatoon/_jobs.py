"""Run many independent jobs, here or on an executor, with a progress bar."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import TypeVar
from uuid import uuid4

from ._progress import Advance, progress_bar, silence

Job = TypeVar("Job")
Result = TypeVar("Result")


def _call(function: Callable[[Job], Result], job: Job, token: str) -> Result:
    """Dask takes calls with equal arguments for one, even a cancelled one. The token makes each differ."""
    with silence():  # the workers' bars would write over each other
        return function(job)


def _counted(results: Iterable[Result], advance: Advance) -> Iterator[Result]:
    for result in results:
        advance(1)
        yield result


@contextmanager
def run_jobs(
    function: Callable[[Job], Result],
    jobs: Sequence[Job],
    label: str,
    executor: Executor | None,
    progress: bool | None,
) -> Iterator[Iterator[Result]]:
    """Give `function` of each job, in order. Leaving the block, by Ctrl-C too, cancels what is left."""
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor() or a Dask "
            f"client's get_executor(); got {executor!r}"
        )
    with progress_bar(label, len(jobs), progress) as advance:
        if executor is None:
            yield _counted(map(function, jobs), advance)
            return
        futures = []
        try:
            for job in jobs:
                futures.append(executor.submit(_call, function, job, uuid4().hex))
            yield _counted((future.result() for future in futures), advance)
        finally:
            for future in futures:
                future.cancel()

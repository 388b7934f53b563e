"""Run a task per subject, so that neither an error nor a worker's death stops the others."""

import traceback
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import mne
from joblib import effective_n_jobs
from joblib.parallel import get_active_backend
from mne.utils import logger

from .._parallel import one_blas_thread, parallel_map

_DIED = (
    "Its worker process died, also with no other subject running. Most often the system ended it "
    "for lack of memory: give it more, or shorten or resample the recording."
)

Task = Callable[[], str]


class Outcome(NamedTuple):
    """What a task returned, or "failed" with the error and its traceback."""

    status: str
    error: str = ""
    trace: str = ""


def run_subjects(tasks: Mapping[str, Task], n_jobs: int | None) -> dict[str, Outcome]:
    """Run each subject's task through the active joblib back end, and log its status.

    After a worker's death a task may run again, so it must be safe to repeat.
    """
    outcomes = {}
    # Workers that are threads share the logging level, and may restore it out of turn.
    with mne.use_log_level(logger.level):
        for name, outcome in zip(tasks, _surviving(list(tasks.values()), n_jobs), strict=True):
            outcomes[name] = outcome
            logger.info(f"[{len(outcomes)}/{len(tasks)}] {name}: {outcome.status}")
    return outcomes


def _surviving(pending: list[Task], n_jobs: int | None) -> Iterator[Outcome]:
    """Yield the outcomes in order.

    A death ends all tasks in progress and does not say whose it was. So those run again one at a
    time, which also saves a subject that only lacked the memory that the others held.
    """
    n_suspects = 0
    while pending:
        batch = pending[:1] if n_suspects else list(pending)
        try:
            for outcome in _run(batch, n_jobs):
                pending.pop(0)
                yield outcome
        except Exception as error:
            if not _is_death(error):
                raise
            if not n_suspects:
                logger.info("A worker died. The subjects in progress run again, one at a time.")
                n_suspects = max(effective_n_jobs(n_jobs), 1)
                continue
            pending.pop(0)
            yield Outcome("failed", _DIED, f"{_DIED}\n\n{traceback.format_exc()}")
        n_suspects = max(n_suspects - 1, 0)


def _run(tasks: list[Task], n_jobs: int | None) -> Iterator[Outcome]:
    attempt = partial(_attempt, level=logger.level)
    client = getattr(get_active_backend()[0], "client", None)
    if client is None:
        yield from parallel_map(attempt, tasks, n_jobs)
        return
    # joblib would wait for ever for a task whose Dask worker was killed.
    futures = [client.submit(partial(attempt, task), pure=False) for task in tasks]
    try:
        yield from (future.result() for future in futures)
    finally:
        client.cancel(futures)


def _is_death(error: Exception) -> bool:
    # Dask's error is known by its name, since Dask is optional.
    return type(error).__name__ in ("TerminatedWorkerError", "KilledWorker")


def _attempt(task: Task, level: int) -> Outcome:
    try:
        with mne.use_log_level(level), one_blas_thread():
            return Outcome(task())
    except Exception as error:  # whatever is wrong with one subject, the others go on
        return Outcome("failed", f"{type(error).__name__}: {error}", traceback.format_exc())

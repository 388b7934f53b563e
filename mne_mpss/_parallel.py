"""Run independent small problems side by side."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from functools import cache
from typing import TypeVar

from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


@cache
def _thread_pools() -> ThreadpoolController:
    # SciPy brings its own BLAS, which must be loaded before the pools are listed.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[object]:
    """Return a context in which BLAS runs on one thread, the fastest for small matrices."""
    return _thread_pools().limit(limits=1, user_api="blas")


def on_one_thread(function: Callable[[_Item], _Result], item: _Item) -> _Result:
    """Return ``function(item)``, computed with one BLAS thread."""
    with one_blas_thread():
        return function(item)


def parallel_map(
    function: Callable[[_Item], _Result], items: Iterable[_Item], n_jobs: int | None
) -> Iterator[_Result]:
    """Yield ``function(item)`` in order, through the active joblib back end.

    Each call gets one BLAS thread, so the back end and ``n_jobs`` change only the rounding.
    """
    tasks = (delayed(on_one_thread)(function, item) for item in items)
    try:
        runner = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # some back ends can only return a list
        runner = Parallel(n_jobs=n_jobs)
    yield from runner(tasks)

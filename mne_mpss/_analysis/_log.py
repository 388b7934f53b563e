"""The warnings of a run, kept for the report as well."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from .._utils.paths import without_folders
from ..prepare import storable
from ..report import Context


@contextmanager
def run_log(prefix: str = "") -> Iterator[Context]:
    """Start a log, which prints each distinct warning as one line, without its folders."""
    log = Context()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        text = storable(" ".join(without_folders(str(message)).split()))
        if text not in log.cautions:
            log.cautions.append(text)
            print(f"Warning: {prefix}{text}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", RuntimeWarning)
        warnings.showwarning = show
        yield log

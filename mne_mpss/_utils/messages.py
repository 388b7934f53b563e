"""The one way in which the package warns and logs its steps, and text that names no folder."""

import inspect
import itertools
import logging
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from .options import with_flags

_LIBRARIES = {"mne_mpss", "mne", "joblib", "contextlib", "functools"}

_ABSOLUTE = re.compile(r"(?<![\w/\\…])(/|\\\\|[A-Za-z]:[/\\])")
_END_OF_NAME = re.compile(r"(?<![/\\])(?!\w)")
_SAID: ContextVar[set[str]] = ContextVar("said")


def say(line: str) -> None:
    """Log a line, unless it has been said within ``saying_once``."""
    if line not in (said := _SAID.get(set())):
        said.add(line)
        logging.getLogger("mne").info(line)


@contextmanager
def saying_once() -> Iterator[None]:
    """Log each step once, though a fit and a connectome of one recording both take it."""
    token = _SAID.set(set())
    try:
        yield
    finally:
        _SAID.reset(token)


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Warn at the user's line, and every time, since the next call may hold another subject.

    As with MNE's own warnings, the logging level "error" silences it and a log file gets a copy.
    """
    logger = logging.getLogger("mne")  # by name, so that the solvers need not import MNE
    if logger.level > logging.WARNING:
        return
    if any(isinstance(handler, logging.FileHandler) for handler in logger.handlers):
        logger.warning(message)
    warnings.warn_explicit(message, category, *_calling_line(), module="mne_mpss")


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Yield a list of the distinct warnings, as lines without folders, and pass each on once."""
    cautions: list[str] = []
    pass_on = warnings.showwarning

    def show(message: Warning | str, *where: Any, **more: Any) -> None:
        if (line := as_line(str(message))) not in cautions:
            cautions.append(line)
            pass_on(message, *where, **more)

    with warnings.catch_warnings():
        warnings.simplefilter("always", RuntimeWarning)
        warnings.showwarning = show
        yield cautions


def as_line(message: str) -> str:
    """Return a message as a line for a log or a report."""
    return storable(" ".join(with_flags(without_folders(message)).split()))


def storable(text: str) -> str:
    """Mend file names that are not in the system's encoding, which a report could not hold."""
    return text.encode(errors="surrogateescape").decode(errors="replace")


def _calling_line() -> tuple[str, int]:
    """Return the file and line of the nearest caller outside the libraries."""
    frame = inspect.currentframe()
    assert frame is not None
    while True:
        filename, module = frame.f_code.co_filename, str(frame.f_globals.get("__name__", ""))
        is_wrapper = filename.startswith("<decorator-gen-")  # made by mne.verbose
        if frame.f_back is None or not (is_wrapper or module.partition(".")[0] in _LIBRARIES):
            return filename, frame.f_lineno
        frame = frame.f_back


def without_folders(text: str) -> str:
    """Replace the folders of each absolute path by an ellipsis: they name people and places.

    Names may hold spaces, so it is the disk that tells where the folders end.
    """
    at = 0
    while match := _ABSOLUTE.search(text, at):
        start, at = match.span()
        ends = [end.start() for end in _END_OF_NAME.finditer(text, at)]
        # Unlike Path.is_dir, this takes a name that is too long or forbidden for no folder.
        if folders := [end for end in ends if os.path.isdir(text[start:end])]:  # noqa: PTH112
            text, at = f"{text[:start]}…{text[folders[-1] :]}", start + 1
    return text


def aside(path: Path) -> Path:
    """Return the first free name of ``<name>.old1``, ``<name>.old2`` and so on."""
    names = (path.with_name(f"{path.name}.old{count}") for count in itertools.count(1))
    return next(name for name in names if not name.exists())

"""The one way in which the package warns."""

import inspect
import logging
import warnings

_LIBRARIES = {"mne_mpss", "mne", "joblib", "contextlib", "functools"}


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

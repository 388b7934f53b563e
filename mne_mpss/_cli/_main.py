"""Run a command, and turn whatever goes wrong into one line and an exit status."""

import io
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr

from ._parser import parse_arguments, print_error

_EXPECTED = (ValueError, TypeError, OSError, RuntimeError, MemoryError, ImportError)


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``mne-mpss`` with these arguments, and return its exit status."""
    args = parse_arguments(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A console that cannot show a name or a unit must not end the run.
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        # Progress bars and warnings join the log, which leaves standard error to errors.
        with _ending_cleanly(), redirect_stderr(sys.stdout):
            _run(args)
    except _Terminated:
        print_error("Terminated.")
        return 128 + signal.SIGTERM
    except KeyboardInterrupt:
        print_error("Interrupted.")
        return 130
    except Exception as error:
        if args.traceback:
            raise
        if isinstance(error, _EXPECTED) and str(error):
            print_error(str(error))
        else:
            print_error(f"Unexpected {error!r}. Run again with --traceback to see where.")
        return 1
    return 0


class _Terminated(KeyboardInterrupt):
    """SIGTERM, with which a cluster's scheduler ends a job."""


@contextmanager
def _ending_cleanly() -> Iterator[None]:
    """Unwind on SIGTERM as on an interrupt, which removes temporary folders and ends workers."""

    def end(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second one must not cut that short
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, end)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _run(args: Namespace) -> None:
    import matplotlib
    import mne

    from .._analysis import run_log
    from ._commands import run_bids, run_fit
    from ._demo import run_demo

    matplotlib.use("agg")
    with mne.use_log_level("warning" if args.quiet else "info"), run_log() as log:
        {"fit": run_fit, "bids": run_bids, "demo": run_demo}[args.command](args, log)

"""Run a command, and turn whatever goes wrong into one line and an exit status."""

import io
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr

from ._parser import make_parser, print_error

_EXPECTED = (ValueError, TypeError, OSError, RuntimeError, MemoryError, ImportError)


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``mne-mpss`` with these arguments, and return its exit status."""
    args = make_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A console that cannot show a name or a unit must not end the run.
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        # Progress bars and warnings join the log, which leaves standard error to errors.
        with redirect_stderr(sys.stdout), _printed_warnings() as cautions:
            _run(args, cautions)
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


def _run(args: Namespace, cautions: list[str]) -> None:
    import matplotlib
    import mne

    from ._demo import run_demo
    from ._fit import run_fit

    matplotlib.use("agg")
    with mne.use_log_level("warning" if args.quiet else "info"):
        {"fit": run_fit, "demo": run_demo}[args.command](args, cautions)


@contextmanager
def _printed_warnings() -> Iterator[list[str]]:
    """Print each distinct warning as one line, and collect them for the report."""
    seen: list[str] = []

    def show(message: Warning | str, *_: object, **__: object) -> None:
        text = " ".join(str(message).split())
        if text not in seen:
            seen.append(text)
            print(f"Warning: {text}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", RuntimeWarning)
        warnings.showwarning = show
        yield seen

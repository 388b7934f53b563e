"""Check the call, and run one level of the analysis."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

import joblib

from ..._checks import import_extra
from .._fit import check_flags
from .._log import RunLog
from ._derivatives import check_destination
from ._group import run_group
from ._layout import find_fits, find_subjects_dir
from ._participant import run_participants

_PATIENCE = 30  # seconds to wait for a scheduler


def run_bids(args: Namespace, _: RunLog) -> None:
    """Fit the participants, or test them as a group."""
    import_extra("mne_bids", "Reading BIDS", "mne-bids")
    # Workers may have another working directory.
    for name in ("bids_dir", "out", "forward", "noise_cov", "background", "subjects_dir"):
        if (path := getattr(args, name)) is not None:
            setattr(args, name, path.absolute())
    if args.parc is not None and args.subjects_dir is None:
        args.subjects_dir = find_subjects_dir(args.bids_dir)
    check_flags(args)
    fits = find_fits(args.bids_dir, args.participant_label, args.session_label, args.task)
    check_destination(args.out, args.bids_dir)
    with _cluster(args):
        if args.level == "participant":
            run_participants(fits, args)
        else:
            run_group(fits, args)


@contextmanager
def _cluster(args: Namespace) -> Iterator[None]:
    if args.dask is None:
        yield
        return
    distributed = import_extra("distributed", "--dask", "'dask[distributed]'")
    args.n_jobs = args.n_jobs or -1
    with distributed.Client(args.dask, timeout=_PATIENCE), joblib.parallel_config(backend="dask"):
        yield

"""The options of both levels, and the fits that they select."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path

import joblib

from .._analysis import Options
from .._utils.checks import import_extra
from ..io import as_list, as_path
from ._layout import Fit, find_fits, find_subjects_dir

FILE_FLAGS = ("forward", "noise_cov", "background", "montage")
_SELECTORS = {"participant_label": "sub", "session_label": "ses", "task": "task", "run": "run"}
_PATIENCE = 30  # seconds to wait for a scheduler


@dataclass(kw_only=True)
class BidsOptions(Options):
    """Those of one recording, of which recordings to take, and of the group's tests."""

    bids_dir: Path
    out: Path
    prior: str = "focal"
    participant_label: list[str] | None = None
    session_label: list[str] | None = None
    task: list[str] | None = None
    run: list[str] | None = None
    compare_tasks: list[str] | None = None
    compare_sessions: list[str] | None = None
    compare_groups: str | None = None
    covariates: list[str] | None = None
    dask: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in (*_SELECTORS, "compare_tasks", "compare_sessions", "covariates"):
            if (labels := as_list(getattr(self, name))) is not None:
                setattr(self, name, list(map(str, labels)))
        # Workers may have another working directory.
        for name in ("bids_dir", "out", "forward", "noise_cov", "background", "subjects_dir"):
            if (path := getattr(self, name)) is not None:
                setattr(self, name, as_path(name, path).absolute())
        if self.parc is not None and self.subjects_dir is None:
            self.subjects_dir = find_subjects_dir(self.bids_dir)
        if self.dask is not None:
            self.n_jobs = self.n_jobs or -1

    def fits(self) -> list[Fit]:
        """List the fits that the labels select."""
        import_extra("mne_bids", "Reading BIDS", "mne-bids")
        return find_fits(
            self.bids_dir, {key: getattr(self, name) for name, key in _SELECTORS.items()}
        )

    def recorded(self) -> dict[str, object]:
        """Return those that change a subject's result. Files are compared by their content."""
        unrecorded = (*FILE_FLAGS, "events", "subjects_dir", "n_jobs", "overwrite", "report")
        values = {
            f.name: getattr(self, f.name) for f in fields(Options) if f.name not in unrecorded
        }
        # A default is recorded as None, as it is for results from before there was the option.
        return values | {"undo_delays": None if self.undo_delays else False}

    @contextmanager
    def cluster(self) -> Iterator[None]:
        """Run joblib's tasks on the Dask scheduler, if one is named."""
        if self.dask is None:
            yield
            return
        distributed = import_extra("distributed", "--dask", "'dask[distributed]'")
        with (
            distributed.Client(self.dask, timeout=_PATIENCE),
            joblib.parallel_config(backend="dask"),
        ):
            yield


def check_options(bids_dir: object, out_dir: object, given: Mapping[str, object]) -> BidsOptions:
    """Return the options, or refuse one that there is not."""
    known = [
        field.name
        for field in fields(BidsOptions)
        if field.name not in ("bids_dir", "out", "events")
    ]
    if unknown := sorted(set(given) - set(known)):
        raise TypeError(f"Unknown option {unknown[0]!r}. The options are {', '.join(known)}.")
    return BidsOptions(bids_dir=bids_dir, out=out_dir, **given)  # type: ignore[arg-type]

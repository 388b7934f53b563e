"""The options of both levels, and the fits that they select."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import joblib

from .._pipeline.inputs import Options
from .._utils.checks import import_extra
from .._utils.options import FLAGS, OfBids, OfReading, OfTheModel
from ..io._options import as_path
from ._layout import Fit, find_fits, find_subjects_dir

FILE_FLAGS = ("forward", "noise_cov", "background", "montage")
_SELECTORS = {"participant_label": "sub", "session_label": "ses", "task": "task", "run": "run"}
_PATIENCE = 30  # seconds to wait for a scheduler


@dataclass(kw_only=True)
class BidsOptions(Options, OfBids):
    """Those of one recording, of which recordings to take, and of the group's tests."""

    bids_dir: Path
    out: Path

    def __post_init__(self) -> None:
        self.prior = "focal" if self.prior is None else self.prior
        super().__post_init__()
        self.bids_dir, self.out = as_path("bids_dir", self.bids_dir), as_path("out_dir", self.out)
        if self.parc is not None and self.subjects_dir is None:
            self.subjects_dir = find_subjects_dir(self.bids_dir)
        self.regions = _read_regions(self.regions)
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
        unrecorded = (*FILE_FLAGS, "events", "subjects_dir", "report")
        names = [option.name for group in (OfReading, OfTheModel) for option in fields(group)]
        return {name: getattr(self, name) for name in (*names, "seed") if name not in unrecorded}

    @contextmanager
    def cluster(self) -> Iterator[None]:
        """Run joblib's tasks on the Dask scheduler, if one is named."""
        if self.dask is None:
            yield
            return
        distributed = import_extra("distributed", "`dask`", "'dask[distributed]'")
        with (
            distributed.Client(self.dask, timeout=_PATIENCE),
            joblib.parallel_config(backend="dask"),
        ):
            yield


def _read_regions(given: Any) -> Any:
    """Turn the words of the flag into the ``regions`` of the tests."""
    if given is None or isinstance(given, Mapping):
        return given
    words = [given] if isinstance(given, str) else list(given)
    if any("=" in word for word in words):
        return {word.partition("=")[0]: word.rpartition("=")[2].split(",") for word in words}
    return "lobes" if words == ["lobes"] else words


def check_options(bids_dir: object, out_dir: object, given: Mapping[str, object]) -> BidsOptions:
    """Return the options, or refuse one that there is not."""
    known = [name for name in FLAGS if name != "events"]
    if unknown := sorted(set(given) - set(known)):
        raise TypeError(f"Unknown option {unknown[0]!r}. The options are {', '.join(known)}.")
    return BidsOptions(bids_dir=bids_dir, out=out_dir, **given)  # type: ignore[arg-type]

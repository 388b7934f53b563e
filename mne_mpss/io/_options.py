"""The options of reading, which the command line has as flags of the same names."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne

from .._utils.checks import check_number
from ..head import Montage
from ..prepare import Rank, check_rank


@dataclass(kw_only=True)
class Reading:
    """The keywords of :func:`read_recording`. None leaves a choice to us."""

    forward: Path | mne.Forward | None = None
    montage: Montage | None = None
    bads: list[str] | None = None
    highpass: float | None = None
    lowpass: float | None = None
    resample: float | None = None
    events: list[Path] | None = None
    condition: list[str] | None = None
    compare: list[str] | None = None
    epoch_length: float | None = None
    tmin: float | None = None
    tmax: float | None = None
    rank: Rank = None

    def __post_init__(self) -> None:
        """Refuse what can be refused before any file is read."""
        if not isinstance(self.forward, mne.Forward | None):
            self.forward = as_path("forward", self.forward)
        if self.forward is not None and self.montage is not None:
            raise ValueError("--montage is for the template head. Drop it, or the forward.")
        for name in ("bads", "condition", "compare"):
            if (given := as_list(getattr(self, name))) is not None:
                setattr(self, name, list(map(str, given)))
        if self.compare is not None and len(self.compare) != 2:
            raise ValueError(f"compare must name two events, got {self.compare}.")
        self.events = [as_path("events", path) for path in as_list(self.events) or ()] or None
        for name in ("highpass", "lowpass", "resample", "epoch_length"):
            if (value := getattr(self, name)) is not None:
                check_number(name, value, 0, strict=name != "highpass")
        for name in ("tmin", "tmax"):
            if (value := getattr(self, name)) is not None:
                check_number(name, value)
        if self.highpass and self.lowpass and self.highpass >= self.lowpass:
            raise ValueError("--highpass must be below --lowpass.")
        check_rank(self.rank)

    @property
    def conditions(self) -> tuple[str, ...]:
        """The events that were chosen, to fit or to compare."""
        return tuple(dict.fromkeys([*(self.condition or ()), *(self.compare or ())]))


def as_list(given: Any) -> list[Any] | None:
    """Return one value, or several, as a list."""
    if given is None:
        return None
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def as_path(name: str, given: object) -> Path:
    """Return a path, with ``~`` expanded."""
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f"{name} must be the path of a file, got {type(given).__name__}.")
    return Path(given).expanduser()

"""The checked options of reading."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import mne

from .._utils.checks import check_number
from .._utils.options import OfReading, parse_path
from ..prepare import check_rank


@dataclass(kw_only=True)
class Reading(OfReading):
    """The keywords of :func:`read_recording`. None leaves a choice to us."""

    def __post_init__(self) -> None:
        """Refuse what can be refused before any file is read."""
        for option in fields(self):
            if not isinstance(value := getattr(self, option.name), mne.Forward | None):
                setattr(self, option.name, _as_parsed(option.name, value, option.metadata))
        if self.forward is not None and self.montage is not None:
            raise ValueError("`montage` is for the template head. Drop it, or the forward.")
        if self.compare is not None and len(self.compare) != 2:
            raise ValueError(f"`compare` must name two events, got {self.compare}.")
        for name in ("highpass", "lowpass", "resample", "epoch_length"):
            if (value := getattr(self, name)) is not None:
                check_number(f"`{name}`", value, 0, strict=name != "highpass")
        for name in ("tmin", "tmax"):
            if (value := getattr(self, name)) is not None:
                check_number(f"`{name}`", value)
        if self.highpass and self.lowpass and self.highpass >= self.lowpass:
            raise ValueError("`highpass` must be below `lowpass`.")
        check_rank(self.rank)

    @property
    def conditions(self) -> tuple[str, ...]:
        """The events that were chosen, to fit or to compare."""
        return tuple(dict.fromkeys([*(self.condition or ()), *(self.compare or ())]))


def _as_parsed(name: str, value: Any, declared: Mapping[str, Any]) -> Any:
    """Give a keyword's value the form that the parser gives its flag's."""
    is_path = declared.get("type") is parse_path
    if "nargs" not in declared and declared.get("action") != "append":
        return as_path(name, value) if is_path else value
    items = list(value.items()) if isinstance(value, Mapping) else as_list(value) or []
    if is_path:
        return [as_path(name, item) for item in items] or None
    return list(map(str, items)) if declared["type"] is str else items


def as_list(given: Any) -> list[Any] | None:
    """Return one value, or several, as a list."""
    if given is None:
        return None
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def as_path(name: str, given: object) -> Path:
    """Return an absolute path, which holds on workers in another working directory."""
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f"{name} must be the path of a file, got {type(given).__name__}.")
    return Path(given).expanduser().absolute()

"""Electrode positions from the name of a standard montage, or from a file."""

import os
import warnings
from difflib import get_close_matches
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeAlias

import mne
import numpy as np
from mne.channels import DigMontage

from .._utils.compat import standard_montage
from .._utils.tables import read_table, read_text

Montage: TypeAlias = DigMontage | str | os.PathLike[str]

_FIDUCIALS = {
    "nasion": ("nasion", "nas", "fidnz", "nz"),
    "lpa": ("lpa", "fidt9"),
    "rpa": ("rpa", "fidt10"),
}
_READERS = {
    ".fif": mne.channels.read_dig_fif,
    ".bvct": mne.channels.read_dig_captrak,
    ".hpts": mne.channels.read_dig_hpts,
    ".xml": mne.channels.read_dig_egi,
    ".bvef": mne.channels.read_custom_montage,
}


def load_montage(montage: Montage) -> DigMontage:
    """Return the montage that a name or a path stands for."""
    if isinstance(montage, DigMontage):
        return montage
    if not isinstance(montage, str | os.PathLike):
        raise TypeError(
            f"montage must be a name, a path or a DigMontage, got {type(montage).__name__}."
        )
    path = Path(montage).expanduser()
    if path.is_file():
        return _read_file(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # standard_1020 has been renamed
            return standard_montage(str(montage))
    except ValueError:
        similar = get_close_matches(str(montage), mne.channels.get_builtin_montages(), cutoff=0)
        raise ValueError(
            f"The montage {str(montage)!r} is neither a file nor a standard montage. The closest "
            f"names are {', '.join(similar)}."
        ) from None


def read_position_table(path: Path, fiducials: dict[str, list[float]] | None = None) -> DigMontage:
    """Read a table of names, x, y and z. Fiducials are among its rows, or given by their names."""
    try:
        table = read_table(path, ("x", "y", "z"))
    except ValueError as error:
        raise ValueError(f"{error} Positions need the columns name, x, y and z.") from None
    names = table.columns.get("name") or table.columns.get("label")
    names = names or next(iter(table.columns.values()))
    points = np.column_stack([table.numbers(axis) for axis in "xyz"])
    positions: dict[str, np.ndarray] = {}
    for name, point, line in zip(names, points, table.lines, strict=True):
        is_placed = name and np.isfinite(point).all()
        if is_placed and not np.array_equal(positions.setdefault(name, point), point):
            raise ValueError(f"Line {line} of {path} gives {name} a second position.")
    landmarks = {name.casefold(): point for name, point in (positions | (fiducials or {})).items()}
    found = {
        fiducial: next(
            (np.array(landmarks[name], float) for name in known if name in landmarks), None
        )
        for fiducial, known in _FIDUCIALS.items()
    }
    return mne.channels.make_dig_montage(positions, **found)


def _read_file(path: Path) -> DigMontage:
    suffix = path.suffix.lower()
    if suffix in (".tsv", ".csv"):
        return read_position_table(path)
    try:
        if suffix in _READERS:
            return _READERS[suffix](path)
        lines = (line.strip() for line in read_text(path).split("\n"))
        with TemporaryDirectory() as folder:
            plain = Path(folder) / f"montage{suffix}"
            plain.write_text("".join(f"{line}\n" for line in lines if line))
            return mne.channels.read_custom_montage(plain)
    except Exception as error:  # each format's reader fails in a way of its own
        raise ValueError(
            f"Cannot read the montage {path}: {str(error).rstrip('.')}. A .tsv file with the "
            "columns name, x, y and z will do."
        ) from error

"""Choose the scalp electrodes of a recording, and give each a place on the template."""

from collections.abc import Mapping, Sequence

import mne
import numpy as np
from mne.channels import DigMontage
from mne.io.constants import FIFF
from mne.transforms import apply_trans, get_ras_to_neuromag_trans
from scipy.spatial import KDTree

from .._utils.compat import standard_montage
from .._utils.warn import warn
from ._caps import aliases, makers_montage
from ._channel_names import (
    electrode_key,
    is_scalp,
    listing,
    standard_positions,
    with_other_reference,
)
from ._placing import check_axes, check_solid, fit_to_scalp, match_to_names
from ._template import modelled_scalp

_MIN_ELECTRODES = 8
_MOST = 0.6  # below this share, names such as C3 and F1 are those of a numbered cap
_OFF_SCALP = 0.025  # metres; the 10-05 system's lowest row is up to 17 mm off
_FIDUCIALS = (FIFF.FIFFV_POINT_NASION, FIFF.FIFFV_POINT_LPA, FIFF.FIFFV_POINT_RPA)

Positions = dict[str, np.ndarray]


class NoPositionsError(ValueError):
    """Too few electrodes can be placed."""


def place_electrodes(
    info: mne.Info, montage: DigMontage | None, origin: str
) -> tuple[Positions, list[str], dict[str, list[str]]]:
    """Return positions in metres by name, a sentence on each choice, and who is left out by why."""
    eeg = [info.ch_names[pick] for pick in mne.pick_types(info, eeg=True, exclude=[])]
    scalp = [name for name in eeg if is_scalp(name)]
    given, has_fiducials = _from_info(info, scalp) if montage is None else _from(montage, scalp)
    makers, guessed = makers_montage(scalp), []
    if makers and montage is None and len(given) < _MIN_ELECTRODES:
        montage, origin = standard_montage(makers), f"the montage {makers}"
        given, has_fiducials = _from(montage, scalp)
        guessed = [f"By its channels' names, the cap was taken to be {makers}."]
    elif makers and montage is not None and len(montage.ch_names) > len(scalp) / _MOST:
        warn(
            f"The channels' names are those of the whole cap {makers}, and {origin} has the same "
            f"names among {len(montage.ch_names)} electrodes, at other places. Check the montage."
        )
    known = set(standard_positions()) | {electrode_key(name) for name in given}
    odd = with_other_reference(scalp, known)
    names = [name for name in scalp if name not in odd]
    given = {name: given[name] for name in names if name in given}
    standard = _standard(names, {} if montage is None else aliases(scalp, montage.ch_names))
    _check_distinct([name for name in standard if name not in [*given, *info["bads"]]])
    if montage is not None:
        _check_enough(list(given), names, origin)
    if len(given) < _MIN_ELECTRODES:
        given = {}
    _check_enough(list(standard | given), names, origin)

    placed, notes = _place(given, standard, has_fiducials, origin) if given else ({}, [])
    if by_name := [name for name in standard if name not in given]:
        which = listing(by_name) if given else "the electrodes"
        notes.append(f"The positions of {which} are those of their names in the 10-05 system.")
        placed |= {name: standard[name] for name in by_name}
    if respelt := [name for name in standard if name.casefold() != electrode_key(name)]:
        examples = [f"{name!r} as {electrode_key(name).upper()}" for name in respelt]
        notes.append(f"Channel names were read as electrodes: {listing(examples, 3)}.")
    heights = KDTree(modelled_scalp()).query(list(placed.values()))[0]
    low = [name for name, height in zip(placed, heights, strict=True) if height > _OFF_SCALP]
    left_out = {
        "not scalp EEG": [name for name in eeg if name not in scalp],
        "they have another reference than the rest": odd,
        "they have no position on the scalp": [name for name in names if name not in placed],
        "the template has no face or neck": low,
    }
    kept = {name: point for name, point in placed.items() if name not in low}
    return kept, guessed + notes, {why: which for why, which in left_out.items() if which}


def likely_electrodes(names: Sequence[str]) -> list[str]:
    """Return the names that are those of scalp electrodes, by the 10-05 system if it is used."""
    scalp = [name for name in names if is_scalp(name)]
    return list(_standard(scalp)) or scalp


def _from_info(info: mne.Info, names: list[str]) -> tuple[Positions, bool]:
    points = {name: info["chs"][info.ch_names.index(name)]["loc"][:3] for name in names}
    cardinal = {
        point["ident"]: point["r"]
        for point in info["dig"] or ()
        if point["kind"] == FIFF.FIFFV_POINT_CARDINAL
    }
    fiducials = [cardinal.get(ident) for ident in _FIDUCIALS]
    # Where a cap has none, MNE makes up three at one distance from the origin.
    measured = _are_points(fiducials) and not np.allclose(
        np.linalg.norm(np.array(fiducials), axis=1), np.linalg.norm(cardinal[_FIDUCIALS[0]]), atol=0
    )
    return _in_head_frame(points, fiducials if measured else []), measured


def _from(montage: DigMontage, names: list[str]) -> tuple[Positions, bool]:
    content = montage.get_positions()
    exact = content["ch_pos"] or {}
    by_key = {electrode_key(name): point for name, point in exact.items()}
    other = aliases(names, exact)
    keys = {name: other.get(electrode_key(name), electrode_key(name)) for name in names}
    points = {name: exact.get(name, by_key.get(key)) for name, key in keys.items()}
    fiducials = [content[name] for name in ("nasion", "lpa", "rpa")]
    return _in_head_frame(points, fiducials), _are_points(fiducials)


def _are_points(points: Sequence[np.ndarray | None]) -> bool:
    return bool(points) and all(
        point is not None and np.isfinite(point).all() and np.any(point) for point in points
    )


def _in_head_frame(
    points: Mapping[str, np.ndarray | None], fiducials: Sequence[np.ndarray | None]
) -> Positions:
    to_head = get_ras_to_neuromag_trans(*fiducials) if _are_points(fiducials) else np.eye(4)
    return {name: apply_trans(to_head, at) for name, at in points.items() if _are_points([at])}


def _standard(names: list[str], other: Mapping[str, str] | None = None) -> Positions:
    """Return the 10-05 place of each name that has one, if the cap is named in that system.

    ``other`` has the electrodes that numbered channels stand for.
    """
    known, keys = standard_positions(), {name: electrode_key(name) for name in names}
    keys = {name: (other or {}).get(key, key) for name, key in keys.items()}
    places = {name: known[key] for name, key in keys.items() if key in known}
    has_midline = len({"fz", "cz", "pz", "oz"} & set(keys.values())) > 1
    return places if has_midline or len(places) >= _MOST * len(names) else {}


def _check_distinct(names: list[str]) -> None:
    keys = [electrode_key(name) for name in names]
    if repeated := [name for name, key in zip(names, keys, strict=True) if keys.count(key) > 1]:
        raise ValueError(
            f"The channels {listing(repeated)} name the same electrode twice. Mark one of each "
            "pair as bad (--bads), or rename it."
        )


def _check_enough(placed: list[str], names: list[str], origin: str) -> None:
    is_standard = len(_standard(placed)) == len(placed)
    if len(placed) >= _MIN_ELECTRODES and (
        len(placed) >= _MOST * len(names) or (is_standard and _standard(names))
    ):
        return
    if len(names) < _MIN_ELECTRODES:
        raise NoPositionsError(
            f"Locating sources needs at least {_MIN_ELECTRODES} scalp electrodes, and there are "
            f"{len(names)}. Check the channels' types."
        )
    missing = [name for name in names if name not in placed]
    raise NoPositionsError(
        f"{len(missing)} of {len(names)} EEG channels have no position in {origin} and no 10-05 "
        f"name: {listing(missing)}. Rename them, or give the cap's standard montage or a file of "
        "positions with --montage (montage= in Python)."
    )


def _place(
    given: Positions, standard: Positions, has_fiducials: bool, origin: str
) -> tuple[Positions, list[str]]:
    names, points = np.array(list(given)), np.array(list(given.values()))
    check_solid(points)
    stray = np.zeros(len(names), bool)
    if len(standard.keys() & given.keys()) >= _MIN_ELECTRODES:
        targets = np.array([standard.get(name, np.full(3, np.nan)) for name in given])
        points, stray = match_to_names(points, targets)
        how = "by matching their 10-05 names"
    elif has_fiducials:
        points, how = fit_to_scalp(points), "along the axes of their fiducials"
    else:
        check_axes(points)
        points = fit_to_scalp(points)
        how = "with no fiducials, taking x to run right and y forward"
        warn(
            "The cap has neither fiducials nor 10-05 names, so its y axis is taken to point to "
            "the nose and x to the right ear. If they do not, the sources are misplaced: give a "
            "montage with the nasion and both ears."
        )
    if stray.any():
        warn(f"Leaving out {listing(names[stray].tolist())}: too far from where the name says.")
    placed = dict(zip(names[~stray].tolist(), points[~stray], strict=True))
    return placed, [f"Positions from {origin} were scaled and moved onto the template {how}."]

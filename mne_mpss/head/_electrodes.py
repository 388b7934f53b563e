"""Choose the scalp electrodes of a recording, and give each a place on the template."""

import re
from collections.abc import Mapping, Sequence

import mne
import numpy as np
from mne.channels import DigMontage
from mne.io.constants import FIFF
from mne.transforms import apply_trans, get_ras_to_neuromag_trans
from scipy.linalg import orthogonal_procrustes
from scipy.optimize import least_squares
from scipy.spatial import KDTree

from .._utils.compat import standard_montage
from .._utils.messages import warn
from .._utils.wording import Step, make_step
from ._electrode_names import (
    aliases,
    electrode_key,
    is_scalp,
    listing,
    makers_montage,
    standard_positions,
    with_other_reference,
)
from ._template import modelled_scalp, true_scalp

_STRAY = 0.05  # metres from its 10-05 place, at which an electrode is taken to be misplaced
_MOST_STRAYS = 0.1  # their share
_TYPICAL_MISFIT = 0.025  # metres; a median above it is no cap
_SCALP_ROUGHNESS = 0.005  # metres; larger distances weigh less in the fit
_LEAST_DEPTH = 0.1  # of a cap's thinnest extent over its widest
_UPRIGHT = np.cos(np.radians(40))
_USE_FIDUCIALS = (
    "Give a montage with the nasion and both ears (`montage`), or the "
    "name of the cap's standard montage."
)
_USE_NAMES = "Correct them, or place the electrodes by name with `montage='fsaverage_1005'`."

_MIN_ELECTRODES = 8
_MOST = 0.6  # below this share, names such as C3 and F1 are those of a numbered cap
_OFF_SCALP = 0.025  # metres; the 10-05 system's lowest row is up to 17 mm off
_FIDUCIALS = (FIFF.FIFFV_POINT_NASION, FIFF.FIFFV_POINT_LPA, FIFF.FIFFV_POINT_RPA)
Positions = dict[str, np.ndarray]


def check_solid(points: np.ndarray) -> None:
    """Refuse a layout for drawing, or positions that are all the same."""
    extents = np.linalg.svd(points - np.median(points, axis=0), compute_uv=False)
    directions = _unit(points - np.median(points, axis=0))
    if not extents[0] or np.linalg.cond(directions - directions.mean(axis=0)) > 1 / _LEAST_DEPTH:
        raise ValueError(f"The electrode positions lie in a plane, not on a head. {_USE_NAMES}")


def match_to_names(points: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn, scale and shift points (n, 3) towards their standard places, NaN where unknown.

    Return the moved points, and which of them are misplaced.
    """
    named = np.isfinite(targets).all(axis=1)
    radii = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    used = named & (radii < 3 * np.median(radii))
    while np.sum(named & ~used) <= _MOST_STRAYS * named.sum():
        ours, theirs = points - points[used].mean(axis=0), targets - targets[used].mean(axis=0)
        rotation, overlap = orthogonal_procrustes(ours[used], theirs[used])
        moved = ours @ rotation * overlap / np.sum(ours[used] ** 2) + targets[used].mean(axis=0)
        misfit = np.where(used, np.linalg.norm(moved - targets, axis=1), 0)
        if misfit.max() > _STRAY:
            used[misfit.argmax()] = False
        elif np.median(misfit[used]) > _TYPICAL_MISFIT:
            break
        elif np.linalg.det(rotation) < 0:
            raise ValueError(
                "The electrode positions are a mirror image of their names: an axis is reversed, "
                f"or two are exchanged. {_USE_NAMES}"
            )
        else:
            return moved, named & ~used
    raise ValueError(f"The electrode positions do not agree with their 10-05 names. {_USE_NAMES}")


def check_axes(points: np.ndarray) -> None:
    """Refuse a cap that is not upright and symmetric about x = 0, as the head frame has it."""
    directions = _unit(points - _sphere(points)[0])
    tree = KDTree(directions)
    about_x, about_y = (
        np.sum(tree.query(directions * mirror)[0] ** 2) for mirror in ([-1, 1, 1], [1, -1, 1])
    )
    if _unit(directions.mean(axis=0))[2] < _UPRIGHT or about_y < about_x:
        raise ValueError(
            "The cap has neither fiducials nor 10-05 names, and its axes do not run right, "
            f"forward and up. {_USE_FIDUCIALS}"
        )


def fit_to_scalp(points: np.ndarray) -> np.ndarray:
    """Scale and shift points (n, 3), whose axes are the head frame's, to lie on the scalp."""
    scalp, normals = true_scalp()
    tree = KDTree(scalp)
    centre, radius = _sphere(points)
    shape = (points - centre) / radius

    def heights(placement: np.ndarray) -> np.ndarray:
        moved = placement[:3] + placement[3] * shape
        nearest = tree.query(moved)[1]
        return np.sum((moved - scalp[nearest]) * normals[nearest], axis=1)

    start = np.append(*_sphere(np.array(list(standard_positions().values()))))
    fit = least_squares(heights, start, loss="soft_l1", f_scale=_SCALP_ROUGHNESS)
    if np.median(np.abs(fit.fun)) > 2 * _SCALP_ROUGHNESS or fit.x[3] < start[3] / 2:
        raise ValueError(
            f"The electrode positions do not have the shape of a head. {_USE_FIDUCIALS}"
        )
    return fit.x[:3] + fit.x[3] * shape


def _sphere(points: np.ndarray) -> tuple[np.ndarray, float]:
    """Fit a centre and a radius, without the points that lie far from all others."""
    radii = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    near = points[radii < 3 * np.median(radii)]
    design = np.column_stack([2 * near, np.ones(len(near))])
    centre = np.linalg.lstsq(design, np.sum(near**2, axis=1))[0][:3]
    return centre, float(np.median(np.linalg.norm(near - centre, axis=1)))


def _unit(vectors: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


class NoPositionsError(ValueError):
    """Too few electrodes can be placed."""


def place_electrodes(
    info: mne.Info, montage: DigMontage | None, origin: str
) -> tuple[Positions, list[Step], dict[str, list[str]]]:
    """Return positions in metres by name, a step for each choice, and who is left out by why."""
    eeg = [info.ch_names[pick] for pick in mne.pick_types(info, eeg=True, exclude=[])]
    scalp = [name for name in eeg if is_scalp(name)]
    given, has_fiducials = _from_info(info, scalp) if montage is None else _from(montage, scalp)
    makers, guessed = makers_montage(scalp), []
    if makers and montage is None and len(given) < _MIN_ELECTRODES:
        montage, origin = standard_montage(makers), f"the montage {makers}"
        given, has_fiducials = _from(montage, scalp)
        guessed = [make_step("guessed_cap", cap=makers)]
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
        which, named = ("some", listing(by_name)) if given else ("the", None)
        notes.append(make_step("standard_positions", which=which, names=named))
        placed |= {name: standard[name] for name in by_name}
    if respelt := [name for name in standard if name.casefold() != electrode_key(name)]:
        examples = [f"{name!r} as {electrode_key(name).upper()}" for name in respelt]
        notes.append(make_step("respelt", names=listing(examples, 3)))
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
    # Numbered caps run from A1 to H32, so names such as O1 and FC5 are not theirs.
    n_telling = sum(not re.fullmatch(r"[a-h]\d+", keys[name]) for name in places)
    return (
        places
        if has_midline or n_telling >= _MIN_ELECTRODES / 2 or len(places) >= _MOST * len(names)
        else {}
    )


def _check_distinct(names: list[str]) -> None:
    keys = [electrode_key(name) for name in names]
    if repeated := [name for name, key in zip(names, keys, strict=True) if keys.count(key) > 1]:
        raise ValueError(
            f"The channels {listing(repeated)} name the same electrode twice. Mark one of each "
            "pair as bad (`bads`), or rename it."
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
        "positions with `montage`."
    )


def _place(
    given: Positions, standard: Positions, has_fiducials: bool, origin: str
) -> tuple[Positions, list[Step]]:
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
    return placed, [make_step("fitted_positions", names=origin, how=how)]

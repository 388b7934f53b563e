"""A forward solution for a recording that has no MRI, from its sensors or a montage."""

import os
import warnings
from difflib import get_close_matches
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeAlias

import mne
import numpy as np
from mne.channels import DigMontage
from mne.transforms import apply_trans
from mne.utils import logger
from scipy.spatial import KDTree

from .._utils.checks import Verbose
from .._utils.compat import standard_montage
from .._utils.messages import warn
from .._utils.tables import read_table, read_text
from .._utils.wording import Step, make_step, sentence
from ._electrode_names import listing
from ._electrodes import NoPositionsError, Positions, place_electrodes
from ._template import cached_forward, true_scalp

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

_MOST_INSIDE = 0.05  # the share of MEG sensors; a helmet's rim may touch the template's ears
_DESCRIPTION = "mne_mpss_description"  # MNE copies this key with a forward, but does not save it
ACCURACY = "A template head places a node to about 2 cm."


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


@mne.verbose
def make_forward(
    info: mne.Info,
    montage: Montage | None = None,
    *,
    spacing: str = "oct5",
    verbose: Verbose = None,
) -> mne.Forward:
    """Make a forward solution on a template head, for a recording that has no MRI.

    Channel names such as ``Fc5.``, ``EEG Fp1-REF`` and ``T3`` are understood, and channels that
    are not scalp EEG are left out. Positions of any unit and origin are fitted to the template's
    scalp. The log states each choice. Nothing is downloaded, and the result is cached. A template
    head places a node to about 2 cm: use the subject's anatomy where you have it.

    Parameters
    ----------
    info : mne.Info
        The recording's, which is not modified. MEG needs a measured head position.
    montage : str | path-like | mne.channels.DigMontage | None
        The electrodes' positions: the name of one of MNE's standard montages, or a file. None
        takes them from ``info``, and where it has none, from their names in the 10-05 system,
        or as BioSemi or EGI number them.
    spacing : str
        ``"oct5"`` (2,052 sources), ``"oct6"`` (8,196), ``"all"`` (20,484), or the coarser
        ``"oct3"``, ``"oct4"``, ``"ico2"``, ``"ico3"`` and ``"ico4"``.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    forward : mne.Forward
        With the channel names of ``info``, so the recording needs no renaming. Its subject is
        ``"fsaverage5"`` in :func:`mne_mpss.simulation.template_subjects_dir`, whose MRI frame
        is MNI305.
    """
    sensors, steps, left_out = place_sensors(info, montage)
    for note in [
        *describe_placing(steps),
        *(f"Left out ({why}): {listing(each)}." for why, each in left_out.items()),
    ]:
        logger.info(note)
    forward = cached_forward(sensors, spacing)
    model = make_step("template_forward", layers="one")
    if "eeg" in sensors.get_channel_types():
        model = make_step("template_forward", layers="three", conductivities="0.3, 0.006 and 0.3")
    forward[_DESCRIPTION] = [model, *steps]
    return forward


def describe_forward(forward: mne.Forward) -> list[Step]:
    """Return what is known of a forward's conductor and of its sensors' positions."""
    given = make_step("given_forward", subject=forward["src"][0].get("subject_his_id") or None)
    return forward.get(_DESCRIPTION, [given])


def describe_placing(steps: list[Step]) -> list[str]:
    """Say how :func:`place_sensors` placed the sensors."""
    return [*map(sentence, steps), f"The head is the fsaverage template. {ACCURACY}"]


def place_sensors(
    info: mne.Info, montage: Montage | None, origin: str | None = None
) -> tuple[mne.Info, list[Step], dict[str, list[str]]]:
    """Return the sensors that the template can model, placed on it.

    Return also a step per choice, and the channels that are left out for each reason.
    """
    if not isinstance(info, mne.Info):
        raise TypeError(f"info must be an mne.Info, such as raw.info, got {type(info).__name__}.")
    meg = mne.pick_types(info, meg=True, ref_meg=False, exclude=[])
    n_eeg = len(mne.pick_types(info, eeg=True, exclude=[]))
    if not len(meg) + n_eeg:
        raise ValueError("The recording has no MEG or EEG channels. Check the channels' types.")
    notes = [_head_position(info)] if len(meg) else []
    positions: Positions = {}
    left_out: dict[str, list[str]] = {}
    if n_eeg:
        cap = None if montage is None else load_montage(montage)
        try:
            positions, choices, left_out = place_electrodes(info, cap, origin or _describe(montage))
            notes += choices
        except NoPositionsError as error:
            if montage is not None or not len(meg):
                raise
            warn(f"Only the MEG is used. {error}")
    picks = mne.pick_types(info, meg=True, ref_meg=True, include=list(positions), exclude=[])
    sensors = mne.pick_info(info, picks, verbose=False)
    for channel in sensors["chs"]:
        if channel["ch_name"] in positions:
            channel["loc"] = np.r_[positions[channel["ch_name"]], np.zeros(9)]
    return sensors, notes, left_out


def as_montage(sensors: mne.Info) -> mne.channels.DigMontage:
    """Return the electrodes that :func:`place_sensors` placed, with the template's fiducials."""
    marks = mne.create_info(["Cz"], 1.0, "eeg").set_montage(standard_montage("fsaverage_1005"))
    places = marks.get_montage().get_positions()
    eeg = [sensors["chs"][pick] for pick in mne.pick_types(sensors, eeg=True, exclude=[])]
    places["ch_pos"] = {channel["ch_name"]: channel["loc"][:3] for channel in eeg}
    return mne.channels.make_dig_montage(**places)


def _describe(montage: Montage | None) -> str:
    if montage is None:
        return "the recording"
    is_object = isinstance(montage, mne.channels.DigMontage)
    return "the montage" if is_object else f"the montage {Path(montage).name}"


def _head_position(info: mne.Info) -> Step:
    pose = info["dev_head_t"]
    if pose is None or np.allclose(pose["trans"], np.eye(4)):
        raise ValueError(
            "This MEG recording has no head position (info['dev_head_t']), so a template head "
            "cannot be placed in the helmet. Read it with its head coil measurements, or give a "
            "forward solution of your own."
        )
    picks, (scalp, normals) = mne.pick_types(info, meg=True, ref_meg=False), true_scalp()
    coils = apply_trans(pose, np.reshape([info["chs"][pick]["loc"][:3] for pick in picks], (-1, 3)))
    nearest = KDTree(scalp).query(coils)[1]
    depths = np.sum((scalp[nearest] - coils) * normals[nearest], axis=1)
    if (n_inside := np.sum(depths > 0)) > _MOST_INSIDE * len(picks):
        raise ValueError(
            f"The template head, an adult's, is too large for this recording: {n_inside} MEG "
            f"sensors would lie up to {1e3 * depths.max():.0f} mm within its scalp. Check the head "
            "position. For a smaller head, give a forward of your own; mne.scale_mri scales "
            "fsaverage to it."
        )
    return make_step("in_helmet")

"""A forward solution for a recording that has no MRI."""

from pathlib import Path

import mne
import numpy as np
from mne.utils import logger

from .._utils.checks import Verbose
from .._utils.compat import standard_montage
from .._utils.warn import warn
from ._channel_names import listing
from ._electrodes import NoPositionsError, Positions, place_electrodes
from ._montage import Montage, load_montage
from ._template import cached_forward

_DESCRIPTION = "mne_mpss_description"  # MNE copies this key with a forward, but does not save it
ACCURACY = "A template head places a node to about 2 cm."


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
    sensors, notes, left_out = place_sensors(info, montage)
    for note in [
        *notes,
        *(f"Left out ({why}): {listing(each)}." for why, each in left_out.items()),
    ]:
        logger.info(note)
    forward = cached_forward(sensors, spacing)
    conductor = "one-layer boundary-element model"
    if "eeg" in sensors.get_channel_types():
        conductor = "three-layer boundary-element model (0.3, 0.006 and 0.3 S/m)"
    model = f"With no individual anatomy, the forward solution was a {conductor} of fsaverage."
    forward[_DESCRIPTION] = [model, *notes[:-1]]
    return forward


def describe_forward(forward: mne.Forward) -> list[str]:
    """Say what is known of a forward's conductor and of its sensors' positions."""
    subject = forward["src"][0].get("subject_his_id")
    given = (
        f"The forward solution{f' of subject {subject}' if subject else ''} was given ready-made, "
        "with a conductor model and sensor positions of its own."
    )
    return forward.get(_DESCRIPTION, [given])


def place_sensors(
    info: mne.Info, montage: Montage | None, origin: str | None = None
) -> tuple[mne.Info, list[str], dict[str, list[str]]]:
    """Return the sensors that the template can model, placed on it.

    Return also a sentence per choice, and the channels that are left out for each reason.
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
    counts = {
        "electrodes": len(mne.pick_types(sensors, eeg=True)),
        "MEG sensors": len(mne.pick_types(sensors, meg=True, ref_meg=False)),
    }
    used = " and ".join(f"{count} {what}" for what, count in counts.items() if count)
    return (
        sensors,
        [*notes, f"The head is the fsaverage template, with {used}. {ACCURACY}"],
        left_out,
    )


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


def _head_position(info: mne.Info) -> str:
    pose = info["dev_head_t"]
    if pose is None or np.allclose(pose["trans"], np.eye(4)):
        raise ValueError(
            "This MEG recording has no head position (info['dev_head_t']), so a template head "
            "cannot be placed in the helmet. Read it with its head coil measurements, or give a "
            "forward solution of your own."
        )
    return "The template lies in the helmet at the recorded head position, and is not rescaled."

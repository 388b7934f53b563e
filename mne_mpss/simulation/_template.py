"""A forward solution on the template head, to simulate on."""

from collections.abc import Sequence

import mne
import numpy as np

from ..head import cached_forward
from ._sensors import make_template_info


@mne.verbose
def make_template_forward(
    info: mne.Info | str | Sequence[str] | None = None,
    spacing: str = "oct5",
    *,
    verbose: bool | str | int | None = None,
) -> mne.Forward:
    """Compute a forward solution on the template head, or read it from the cache.

    The conductor is a boundary-element model with 1,280 triangles a layer, made by growing
    fsaverage's inner skull by 2, 8 and 14 mm. MEG alone uses the first layer. The sensors stay
    where ``info`` puts them. For a recording, use :func:`mne_mpss.make_forward`, which first fits
    the electrodes to this head.

    Parameters
    ----------
    info : mne.Info | str | list of str | None
        Your own sensors, with positions in metres in the head frame, or what
        :func:`make_template_info` takes. None is ``"eeg"``, a cap of 108 electrodes.
    spacing : str
        ``"oct5"`` (2,052 sources), ``"oct6"`` (8,196), ``"all"`` (20,484), or the coarser
        ``"oct3"``, ``"oct4"``, ``"ico2"``, ``"ico3"`` and ``"ico4"``.
    verbose : bool | str | int | None
        The logging level, as in MNE-Python.

    Returns
    -------
    forward : mne.Forward
        Free orientations, with patch statistics, for the subject ``"fsaverage5"`` of
        :func:`template_subjects_dir`.
    """
    sensors = "eeg" if info is None else info
    if not isinstance(sensors, mne.Info):
        sensors = make_template_info(sensors)
    _check_sensors(sensors)
    return cached_forward(sensors, spacing)


def _check_sensors(info: mne.Info) -> None:
    picks = mne.pick_types(info, meg=True, eeg=True, ref_meg=False, exclude=[])
    if not len(picks):
        raise ValueError("info has no MEG or EEG channels.")
    distances = np.linalg.norm([info["chs"][pick]["loc"][:3] for pick in picks], axis=1)
    unplaced = [info.ch_names[pick] for pick in picks[~(distances > 0)]]
    if unplaced:
        raise ValueError(
            f"{len(unplaced)} channels have no position, such as {unplaced[:5]}. "
            "Call set_montage first, or use mne_mpss.make_forward, which finds them by name."
        )
    if np.median(distances) > 1:
        raise ValueError(
            f"The sensors lie about {np.median(distances):.0f} m from the origin, so their "
            "positions are probably in mm or cm. Use mne_mpss.make_forward, which rescales them."
        )

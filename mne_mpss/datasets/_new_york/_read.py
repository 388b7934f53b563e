"""From ``sa_nyhead.mat`` or ``sa.mat`` to a Forward."""

from collections.abc import Iterable
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans, get_ras_to_neuromag_trans, transform_surface_to

from ..._utils.checks import check_option
from ..._utils.compat import standard_montage
from ..._utils.warn import warn
from .._download import PathLike
from ._anatomy import read_source_space, write_subject
from ._matfile import Structure, open_structure

TO_VOLTS_PER_AMPERE_METRE = 1e3  # undocumented: other readers of the file agree on it
USUAL_EEG_GAIN = (1.0, 1000.0)  # RMS in V/(A·m); boundary-element models give some tens


@mne.verbose
def read_new_york_head(
    fname: PathLike,
    channels: Iterable[str] | mne.Info | None = None,
    *,
    resolution: str = "2K",
    ch_type: str = "eeg",
    subjects_dir: PathLike | None = None,
    verbose: bool | str | int | None = None,
) -> mne.Forward:
    """Read the New York head as a forward model.

    Parameters
    ----------
    fname : path-like
        The file from :func:`fetch_new_york_head` (231 electrodes), or a copy of Haufe and Ewald's
        ``sa.mat`` (108 electrodes and 298 MEG channels), in any MAT version from 5 to 7.3.
    channels : list of str | mne.Info | None
        The channels to keep, in this order and spelling; letter case is ignored in matching. An
        Info stands for its good channels of ``ch_type``. None is all of them, which includes
        electrodes on the face and neck.
    resolution : {"1K", "2K", "5K", "10K"}
        The source grid. ``"2K"`` has 2,004 sources.
    ch_type : {"eeg", "meg"}
        The sensors. Only ``sa.mat`` has MEG, and in an unknown unit: see the notes.
    subjects_dir : path-like | None
        If given, the FreeSurfer subject ``new_york`` is written there: the cortex as ``white``,
        the scalp, and the parcellation ``HarvardOxford``. MNE's plots and labels need it. The
        plots of this package use the forward's own mesh.
    verbose : bool | str | int | None
        MNE's logging level.

    Returns
    -------
    forward : mne.Forward
        With free orientations, in the head frame; the MRI frame is MNI space. The EEG gain is in
        V/(A·m), relative to the mean of the chosen electrodes, whose positions
        ``forward["info"].get_montage()`` returns.

    Notes
    -----
    The MEG gain is returned as stored, for magnetometers without positions. It serves for
    simulations that use it in both directions, and not for recorded MEG.

    This function has been tested on small made-up files in the documented layouts, and not on the
    files themselves. :doc:`/datasets` lists its assumptions.
    """
    check_option("resolution", resolution, ("1K", "2K", "5K", "10K"))
    check_option("ch_type", ch_type, ("eeg", "meg"))
    with open_structure(Path(fname).expanduser()) as sa:
        prefix, gain_field = _sensor_fields(sa, ch_type)
        stored = sa.strings(f"{prefix}clab_electrodes")
        picks = _pick_channels(stored, channels, ch_type)
        src, rows = read_source_space(sa, resolution)
        n_points = src[0]["np"] + src[1]["np"]
        gain = sa.array(gain_field, (len(stored), n_points, 3))
        gain = gain[:, rows][list(picks.values())].astype(float)
        if not np.isfinite(gain).all():
            raise sa.error(f"sa.{gain_field} has values that are not finite")
        fiducials = _read_fiducials(sa)
        mni_to_head = get_ras_to_neuromag_trans(*fiducials)
        info = mne.create_info(list(picks), 1000.0, "eeg" if ch_type == "eeg" else "mag")
        if ch_type == "eeg":
            gain = _referenced_in_volts(gain)
            positions = sa.array(f"{prefix}locs_3D", (len(stored), None))[:, :3] / 1e3
            electrodes = {name: positions[pick] for name, pick in picks.items()}
            info.set_montage(mne.channels.make_dig_montage(electrodes, *fiducials))
        else:
            warn("The MEG gain has no known unit or sensor positions: use it only to simulate.")
        if subjects_dir is not None:
            write_subject(sa, src, Path(subjects_dir).expanduser())
    return _assemble(gain, info, src, mne.Transform("mri", "head", mni_to_head), sa.fname)


def _sensor_fields(sa: Structure, ch_type: str) -> tuple[str, str]:
    """Return the prefix of the sensors' fields, which only ``sa.mat`` has, and the gain's field."""
    if ch_type == "eeg":
        prefix = "EEG_" if "EEG_clab_electrodes" in sa else ""
        return prefix, f"cortex75K.{prefix}V_fem"
    if "MEG_clab_electrodes" not in sa:
        raise ValueError(f"{sa.fname} has no MEG. Only Haufe and Ewald's sa.mat has.")
    return "MEG_", "cortex75K.MEG_V_bem"


def _pick_channels(
    stored: list[str], channels: Iterable[str] | mne.Info | None, ch_type: str
) -> dict[str, int]:
    """Map each wanted name to its row in the file."""
    if isinstance(channels, mne.Info):
        picks = mne.pick_types(channels, meg=ch_type == "meg", eeg=ch_type == "eeg", ref_meg=False)
        channels = [channels.ch_names[pick] for pick in picks]
    names = stored if channels is None else list(channels)
    if isinstance(channels, str) or not all(isinstance(name, str) for name in names):
        raise TypeError(f"channels must be a list of names, an Info or None, got {channels!r}.")
    rows = {name.lower(): row for row, name in enumerate(stored)}
    rows |= {name: row for row, name in enumerate(stored)}
    unknown = [name for name in names if name not in rows and name.lower() not in rows]
    if unknown:
        raise ValueError(
            f"The head has no channel named {', '.join(unknown)}. Leave such channels out, or "
            f"rename them. It has {', '.join(stored)}."
        )
    chosen = {name: rows[name if name in rows else name.lower()] for name in names}
    if len(set(chosen.values())) < max(len(names), 2):
        raise ValueError(f"channels must name two or more {ch_type} channels once each: {names}.")
    return chosen


def _read_fiducials(sa: Structure) -> np.ndarray:
    """Return the nasion and the left and right ear, in metres in MNI space."""
    if "naspalparori" in sa:
        return sa.array("naspalparori", (4, 3))[:3].astype(float) / 1e3
    # Gain and positions turn together, so another template's fiducials change no result.
    template = standard_montage("colin27_1005").get_positions()
    return np.array([template["nasion"], template["lpa"], template["rpa"]])


def _referenced_in_volts(gain: np.ndarray) -> np.ndarray:
    gain = TO_VOLTS_PER_AMPERE_METRE * (gain - gain.mean(axis=0))
    size = np.sqrt(np.mean(gain**2))
    if not USUAL_EEG_GAIN[0] < size < USUAL_EEG_GAIN[1]:
        raise ValueError(
            f"The gain has an RMS of {size:.3g} V/(A·m), where some tens are usual. The file has "
            "another unit than µV/(nA·m), so all amplitudes would be wrong. Use the published file."
        )
    return gain


def _assemble(
    gain: np.ndarray, info: mne.Info, src: mne.SourceSpaces, mri_head_t: mne.Transform, fname: Path
) -> mne.Forward:
    """Turn a gain of shape (channel, source, xyz) and its sources from MNI to the head frame."""
    n_channels, n_sources, _ = gain.shape
    matrix = apply_trans(mri_head_t, gain.reshape(-1, 3), move=False).reshape(n_channels, -1)
    for hemisphere in src:
        transform_surface_to(hemisphere, "head", mri_head_t)
    forward_info = mne.Info(
        **{key: info[key] for key in ("chs", "ch_names", "nchan", "dig", "bads", "comps")},
        dev_head_t=mne.Transform("meg", "head"),
        mri_head_t=mri_head_t,
        mri_file=fname.name,
        mri_id=None,
        meas_file=fname.name,
        meas_id=None,
    )
    return mne.Forward(
        info=forward_info,
        src=src,
        mri_head_t=mri_head_t,
        coord_frame=FIFF.FIFFV_COORD_HEAD,
        nchan=n_channels,
        nsource=n_sources,
        source_rr=np.concatenate([space["rr"][space["vertno"]] for space in src]),
        source_nn=np.tile(np.eye(3), (n_sources, 1)),
        source_ori=FIFF.FIFFV_MNE_FREE_ORI,
        surf_ori=False,
        sol={
            "data": matrix,
            "nrow": n_channels,
            "ncol": 3 * n_sources,
            "row_names": list(info.ch_names),
            "col_names": [],
        },
        sol_grad=None,
        # MNE starts from these whenever it converts or saves a forward.
        _orig_sol=matrix.copy(),
        _orig_sol_grad=None,
        _orig_source_ori=FIFF.FIFFV_MNE_FREE_ORI,
    )

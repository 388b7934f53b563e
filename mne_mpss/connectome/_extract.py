"""Each region's signed time course, by filters that do not depend on the data."""

from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np
from mne.forward import is_fixed_orient
from mne.transforms import apply_trans, invert_transform

from .._utils.checks import Verbose, listing
from ..head._cortex import read_cortex
from ..head._labels import AnyLabel
from ..prepare._arguments import check_arguments
from ..prepare._bad_channels import find_dead
from ..prepare._channels import choose_channels, complement, match_names
from ..prepare._gain import read_fields, read_gain
from ..prepare._history import History
from ..prepare._input_checks import check_positions, check_units
from ..prepare._moments import inverse_root
from ..prepare._samples import with_rejection_done
from ..prepare._sensors import read_sensors
from ..priors._variances import Dictionary
from ._regions import RegionOperator, Regions, read_regions

_LOADING = 0.1  # of the mean noise, as is usual in MNE
_SECONDS_CHECKED, _EPOCHS_CHECKED = 20, 10


@mne.verbose
def extract_regions(
    inst: mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    labels: str | Sequence[AnyLabel] | None = None,
    subjects_dir: str | Path | None = None,
    verbose: Verbose = None,
) -> mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked:
    """Return a recording with a channel for each region, for MNE's own functions to work on.

    The filters are linear, by depth-weighted minimum norm, and depend on the good channels, the
    projectors and the noise covariance, but not on the samples. Nothing is cleaned or faded, so
    remove blinks first. Regions leak into each other: see :doc:`/timeline`.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | mne.Evoked
        MEG, EEG or both. It is not modified.
    forward, noise_cov, labels, subjects_dir : optional
        As for :func:`make_connectome`.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    regions : mne.io.Raw | mne.Epochs | mne.Evoked
        Of the same kind, with its events, annotations and metadata, and a Raw's trigger channels.
        The values are mean current densities in A/m. With EEG, positive is outward. With MEG
        alone, it is across the region's main fold, and more forward and upward than not. The
        channels have the type ``"eeg"``, which all of MNE takes for data, so where MNE writes µV,
        read nA/mm.
    """
    if isinstance(inst, mne.BaseEpochs):
        inst = with_rejection_done(inst, "data")
    some = _some_samples(inst)
    check_arguments(some, forward, noise_cov, None, None, None, None)
    regions = read_regions(read_cortex(forward), labels, subjects_dir)
    operator = fixed_operator(some, forward, noise_cov, regions, History())
    courses = operator.apply(inst, signed_filters(operator, forward))[..., 0, :]

    info = mne.create_info(regions.names, inst.info["sfreq"], "eeg")
    centres = apply_trans(invert_transform(forward["mri_head_t"]), regions.positions)
    for channel, centre in zip(info["chs"], centres, strict=True):
        channel["loc"][:3] = centre
    triggers = []
    if isinstance(inst, mne.io.BaseRaw):
        added = mne.io.RawArray(courses, info, inst.first_samp, verbose="error")
        triggers = [inst.ch_names[pick] for pick in mne.pick_types(inst.info, stim=True)]
    elif isinstance(inst, mne.Evoked):
        added = mne.EvokedArray(courses, info, inst.tmin, verbose="error")
    else:
        added = mne.EpochsArray(courses, info, tmin=inst.tmin, verbose="error")
    # One sensor carries the header, the events and the annotations over to the regions.
    with mne.use_log_level("error"):
        carrier = inst.copy()
        if isinstance(carrier, mne.BaseEpochs):
            carrier.load_data()
        carrier.pick([operator.ch_names[0], *triggers])
        if isinstance(carrier, mne.io.BaseRaw):
            carrier.load_data()
        carrier.add_channels([added], force_update_info=True)
        return carrier.pick([*regions.names, *triggers])


def _some_samples(inst: object) -> mne.Evoked:
    """Return enough of a recording to check its channels and units."""
    if isinstance(inst, mne.io.BaseRaw):
        samples = inst.get_data(stop=min(round(_SECONDS_CHECKED * inst.info["sfreq"]), len(inst)))
    elif isinstance(inst, mne.BaseEpochs):
        samples = np.hstack(list(inst.get_data(item=slice(_EPOCHS_CHECKED), verbose="error")))
    else:
        return inst
    return mne.EvokedArray(np.nan_to_num(samples), inst.info, verbose="error")


def fixed_operator(
    evoked: mne.Evoked,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    regions: Regions,
    history: History,
) -> RegionOperator:
    """Return the operator for an Evoked's channels. Its samples are checked, and not used."""
    channels = choose_channels(evoked.info, forward, noise_cov, None, history)
    check_positions(evoked.info, forward, channels)
    sensors = read_sensors(evoked, channels, noise_cov, None, slice(0, len(evoked.times)), history)
    check_units(sensors.cov, sensors.projector, channels)
    dead = find_dead(sensors.cov, channels, bool(evoked.info["custom_ref_applied"]))
    if dead.any() and not dead.all():
        raise ValueError(
            f"Channels {listing(channels[dead].names)} are flat, and would distort the regions "
            "near them. Add them to info['bads']."
        )
    gain = read_gain(forward, channels)
    powers = np.mean(gain**2, axis=1) if sensors.noise is None else np.diag(sensors.noise)
    sizes = np.sqrt(channels.type_means(powers))[:, np.newaxis]
    removed = sensors.removed / sizes
    whitener = (complement(removed / np.linalg.norm(removed, axis=0)) / sizes).T
    if sensors.noise is not None:
        noise = whitener @ sensors.noise @ whitener.T
        whitener = inverse_root(noise + _LOADING * np.eye(len(noise))) @ whitener
    fields = read_fields(forward, channels, gain, whitener, regions.cortex, is_free=True)
    return RegionOperator(
        regions=regions,
        dictionary=Dictionary.of(fields),
        cov=np.eye(len(whitener)),
        size=1.0,
        ch_names=channels.names,
        whitener=whitener,
    )


def signed_filters(operator: RegionOperator, forward: mne.Forward) -> np.ndarray:
    """Return (region, 1, r): the minimum-norm current density in A/m, along a set direction.

    The direction comes from the anatomy alone, so that people's courses can be averaged.
    """
    if is_fixed_orient(forward) and "_orig_sol" in forward and not is_fixed_orient(forward, True):
        forward = mne.convert_forward_solution(forward, verbose="error")
    regions, dictionary = operator.regions, operator.dictionary
    rows = match_names(operator.ch_names, forward["sol"]["row_names"], ("data", "forward"))
    n_sources, types = dictionary.n_sources, forward["info"].get_channel_types(rows)
    fields = (operator.whitener @ forward["sol"]["data"][rows]).reshape(
        len(operator.cov), n_sources, -1
    )
    is_sound = dictionary.columns[:, : 3 * n_sources].any(axis=0).reshape(-1, 3).any(axis=1)
    fields *= (is_sound / np.linalg.norm(fields, axis=(0, 2)).clip(1e-300))[:, np.newaxis]
    axes = apply_trans(invert_transform(forward["mri_head_t"]), forward["source_nn"], move=False)
    axes, cortex = axes.reshape(n_sources, -1, 3), regions.cortex
    outward = cortex.positions - cortex.mesh_points.mean(axis=0)
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    patterns = []
    for inside in regions.members:
        along = outward[inside]
        if "eeg" not in types:
            along = _across_folds(cortex.normals[inside], along)
        weights = np.einsum("nij,nj->ni", axes[inside], along) / inside.sum()
        patterns.append(np.tensordot(fields[:, inside], weights, 2))
    filters = np.linalg.solve(dictionary.model(dictionary.even_variances()), np.array(patterns).T).T
    return (
        filters[:, np.newaxis] * operator.size / (n_sources * dictionary.size * regions.source_area)
    )


def _across_folds(normals: np.ndarray, outward: np.ndarray) -> np.ndarray:
    """Return for each source the main tangential axis of them all. MEG sees no outward current."""
    tangential = normals - outward * np.sum(normals * outward, axis=1, keepdims=True)
    axis = np.linalg.eigh(tangential.T @ tangential)[1][:, -1]
    lateral_forward_up = [np.sign(outward[:, 0].mean()), 1, 1]
    return np.tile(axis * np.copysign(1, axis @ lateral_forward_up), (len(normals), 1))

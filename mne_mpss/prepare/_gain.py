"""Read out of a forward the gain and the depth weights, and add the fields of the eyes."""

import mne
import numpy as np
from mne.forward import compute_depth_prior, is_fixed_orient
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from .._utils.checks import listing
from .._utils.messages import warn
from ..head._cortex import Cortex, source_normals
from ._channels import Channels
from ._whitened import Fields

_CENTRES = np.array([[-0.033, 0.075, -0.005], [0.033, 0.075, -0.005]])  # head frame, metres
_HALF_BASELINE = 0.008  # metres, of a planar gradiometer
_NEAREST = 0.01  # metres

_OUTLIER = 30  # times the norm that nine sources in ten stay below
_N_NEIGHBOURS = 7


def eyeball_fields(info: mne.Info, channels: Channels) -> np.ndarray:
    """Return the fields (modality, channel, 6) of a dipole in each eye, each of arbitrary size."""
    fields = []
    for modality, mask in channels.by_modality().items():
        field = np.zeros((len(channels), 2, 3))
        seen = channels[mask]
        field[mask] = _rays(seen.positions) if modality == "eeg" else _magnetic(info, seen)
        fields.append(np.nan_to_num(field).reshape(-1, 6))  # some sensors lack positions
    return np.array(fields)


def _rays(points: np.ndarray) -> np.ndarray:
    offsets = points[:, np.newaxis] - _CENTRES
    return offsets / np.linalg.norm(offsets, axis=2, keepdims=True).clip(_NEAREST) ** 3


def _magnetic(info: mne.Info, coils: Channels) -> np.ndarray:
    """Apply the law of Biot and Savart along each coil's normal."""
    places = np.array([info["chs"][row]["loc"] for row in coils.rows_in(info.ch_names, "forward")])
    centres, across, normals = places[:, :3], places[:, 3:6], places[:, 9:12]
    if (pose := info.get("dev_head_t")) is not None:
        centres = apply_trans(pose, centres)
        across, normals = (apply_trans(pose, axes, move=False) for axes in (across, normals))
    ahead, behind = (
        np.cross(_rays(centres + side * _HALF_BASELINE * across), normals[:, np.newaxis])
        for side in (1, -1)
    )
    is_planar = (coils.types == "grad")[:, np.newaxis, np.newaxis]
    return np.where(is_planar, (ahead - behind) / _HALF_BASELINE, ahead + behind) / 2


def read_gain(forward: mne.Forward, channels: Channels) -> np.ndarray:
    """Return the (channel, source) gain along the normals, with faulty sources silenced."""
    gain = _along_normals(forward, _rows(forward, channels))
    _check_finite(gain, channels)
    size = np.zeros(gain.shape[1])
    for kind, mask in channels.by_type().items():
        block = gain[mask] - (gain[mask].mean(axis=0) if kind == "eeg" else 0)
        norms = np.linalg.norm(block, axis=0)
        if norms.any():
            size = np.maximum(size, norms / np.quantile(norms[norms > 0], 0.9, method="lower"))
        elif mask.sum() > 1:
            raise ValueError(
                f"The forward's gain is zero, or the same at every sensor, for the {kind} "
                "channels. Check the sensor positions (in metres) and make the forward again."
            )
    faulty = np.flatnonzero(size > _OUTLIER)
    if len(faulty):
        warn(
            f"The gain of sources {listing(faulty)} is up to {size.max():.0f} times too large, as "
            "when a source touches a boundary of the head model. They are left out and their "
            "estimates are zero. Make the forward with a larger mindist."
        )
        gain[:, faulty] = 0
    return gain


def _rows(forward: mne.Forward, channels: Channels) -> np.ndarray:
    return forward["sol"]["data"][channels.rows_in(forward["sol"]["row_names"], "forward")]


def _along_normals(forward: mne.Forward, gain: np.ndarray) -> np.ndarray:
    # MNE's conversion copies the whole forward, and discards any edit of its gain.
    if is_fixed_orient(forward):
        return gain.astype(float)
    weights = np.einsum(
        "nij,nj->ni", forward["source_nn"].reshape(-1, 3, 3), source_normals(forward)
    )
    fixed = np.einsum("mni,ni->mn", gain.reshape(len(gain), -1, 3), weights)
    # That conversion rounds to single precision; doing the same makes both routes agree.
    return fixed.astype(np.float32).astype(float)


def _check_finite(gain: np.ndarray, channels: Channels) -> None:
    broken = ~np.isfinite(gain)
    if broken.all(axis=1).any():
        where = f"channels {listing(channels[broken.all(axis=1)].names)}"
        cure = "Give them positions (set_montage) and make it again, or mark them bad."
    elif broken.any():
        where = f"sources {listing(np.flatnonzero(broken.any(axis=0)))}"
        cure = "Make it again, with every source inside the head model."
    else:
        return
    raise ValueError(f"The forward holds non-finite values (NaN or infinity) for {where}. {cure}")


def depth_weights(
    forward: mne.Forward, channels: Channels, gain: np.ndarray, depth: float
) -> np.ndarray:
    """Return each source's prior standard deviation, by the rule of MNE's minimum norm."""
    kind, mask = next(iter(channels.by_type().items()))
    best, seen = channels[mask], gain[mask].any(axis=0)
    free = _free_gain(forward, best, gain[mask])
    columns = gain[mask][:, seen] if free is None else free[:, np.repeat(seen, 3)]
    if kind == "eeg":
        columns = columns - columns.mean(axis=0)
    orientation = FIFF.FIFFV_MNE_FIXED_ORI if free is None else FIFF.FIFFV_MNE_FREE_ORI
    variances = compute_depth_prior(
        mne.Forward(sol={"data": np.ascontiguousarray(columns, float)}, source_ori=orientation),
        mne.create_info(best.names, 1.0, kind),
        exp=depth,
        limit_depth_chs=True,
        verbose="error",
    )
    weights = np.ones(gain.shape[1])
    weights[seen] = np.sqrt(variances if free is None else variances[::3])
    return weights


def _seen_free_gain(
    forward: mne.Forward, channels: Channels, gain: np.ndarray
) -> np.ndarray | None:
    """Return the (channel, source, 3) gain, silent where ``gain`` is; None if there is none."""
    free = _free_gain(forward, channels, gain)
    return (
        None
        if free is None
        else free.reshape(*gain.shape, 3) * np.any(gain[..., np.newaxis], axis=0)
    )


def _free_gain(forward: mne.Forward, channels: Channels, fixed: np.ndarray) -> np.ndarray | None:
    """Return the gain for all three orientations, if the forward still has one that fits."""
    if not is_fixed_orient(forward):
        return _rows(forward, channels)
    try:
        if is_fixed_orient(forward, orig=True):
            return None
    except KeyError:  # a forward that was built by hand has no earlier form
        return None
    free = _rows(mne.convert_forward_solution(forward, verbose="error"), channels)
    again = np.einsum("mni,ni->mn", free.reshape(len(free), -1, 3), forward["source_nn"])
    norms = np.linalg.norm(fixed, axis=0)
    agree = np.isclose(np.linalg.norm(again, axis=0), norms, rtol=1e-3, atol=0) | (norms == 0)
    return free if agree.all() else None


def read_fields(
    forward: mne.Forward,
    channels: Channels,
    gain: np.ndarray,
    whitener: np.ndarray,
    cortex: Cortex,
    *,
    is_free: bool,
) -> Fields:
    """Whiten the fields; ``gain`` is (M, N) along the normals and ``whitener`` (r, M)."""
    free = _seen_free_gain(forward, channels, gain) if is_free else gain[..., np.newaxis]
    scales = np.sqrt(channels.type_means(np.mean(gain**2, axis=1)))
    if free is None:
        free = _from_neighbours(gain, scales, cortex.positions)
    return Fields(
        np.tensordot(whitener, free, 1),
        whitener * scales,
        whitener @ eyeball_fields(forward["info"], channels),
    )


def _from_neighbours(gain: np.ndarray, scales: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Stand in for free orientations: the folds turn a source's neighbours in all directions."""
    count = min(_N_NEIGHBOURS, len(positions))
    neighbours = KDTree(positions).query(positions, range(1, count + 1))[1]
    local = gain.T[neighbours] * np.r_[3, np.ones(count - 1)][:, np.newaxis]
    scaled = local / scales
    mixtures = np.linalg.eigh(scaled @ scaled.transpose(0, 2, 1))[1][..., ::-1][..., :3]
    return np.pad(
        np.einsum("nkm,nkd->mnd", local, mixtures), [(0, 0), (0, 0), (0, max(0, 3 - count))]
    )

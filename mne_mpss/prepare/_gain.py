"""Read the fixed-orientation gain, the depth weights and the cortex out of a forward."""

import mne
import numpy as np
from mne.forward import compute_depth_prior, is_fixed_orient
from mne.io.constants import FIFF
from mne.transforms import apply_trans, invert_transform
from mne.utils import warn

from ._channels import Channels
from ._cortex import Cortex
from ._names import listing

_OUTLIER = 30  # times the norm that nine sources in ten stay below


def read_cortex(forward: mne.Forward) -> Cortex:
    """Return the geometry of the forward's sources, in the MRI frame."""
    src = forward["src"]
    _check_source_space(forward)
    to_mri = np.eye(4)
    if forward["coord_frame"] == FIFF.FIFFV_COORD_HEAD:
        to_mri = invert_transform(forward["mri_head_t"])["trans"]
    sides = [int(part["id"] == FIFF.FIFFV_MNE_SURF_RIGHT_HEMI) for part in src]
    vertices = [np.empty(0, int), np.empty(0, int)]
    for side, part in zip(sides, src, strict=True):
        vertices[side] = np.array(part["vertno"], int)
    n_left = len(src[0]["rr"]) if sides[0] == 0 else 0
    triangles = [part["tris"] + side * n_left for side, part in zip(sides, src, strict=True)]
    return Cortex(
        vertices=vertices,
        subject=src[0].get("subject_his_id"),
        normals=apply_trans(to_mri, _normals(forward), move=False),
        mesh_points=apply_trans(to_mri, np.concatenate([part["rr"] for part in src])),
        mesh_triangles=np.concatenate(triangles).astype(int),
        n_left_points=n_left,
    )


def _check_source_space(forward: mne.Forward) -> None:
    src = forward["src"]
    if any(part["type"] != "surf" for part in src):
        raise ValueError(
            f"The forward has a {src.kind} source space, whose sources have no fixed orientation "
            "normal to a cortex. Make it from a surface source space (mne.setup_source_space)."
        )
    ids = [part["id"] for part in src]
    if ids != sorted(set(ids)) or any(np.any(np.diff(part["vertno"]) <= 0) for part in src):
        raise ValueError(
            "The forward's source space must hold the left hemisphere and then the right, each "
            "with ascending vertices. Make it with mne.setup_source_space."
        )
    n_sources = sum(len(part["vertno"]) for part in src)
    n_columns = forward["sol"]["data"].shape[1]
    if not n_sources or n_columns != n_sources * (1 if is_fixed_orient(forward) else 3):
        raise ValueError(
            f"The forward has {n_sources} sources and {n_columns} gain columns. To keep part of "
            "it, use mne.forward.restrict_forward_to_label with a label that holds sources."
        )


def _normals(forward: mne.Forward) -> np.ndarray:
    """Return the direction of each source in the forward's frame, as ``use_cps=True`` has it."""
    if is_fixed_orient(forward):
        return np.array(forward["source_nn"], float)
    normals = []
    for part in forward["src"]:
        if part.get("patch_inds") is None:
            normals.append(part["nn"][part["vertno"]])
        else:
            patches = part["nearest"]
            sums = np.zeros(part["nn"].shape)
            np.add.at(sums, patches, part["nn"])
            sums = sums[patches[part["vertno"]]]
            normals.append(sums / np.linalg.norm(sums, axis=1, keepdims=True))
    return np.concatenate(normals).astype(float)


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
    weights = np.einsum("nij,nj->ni", forward["source_nn"].reshape(-1, 3, 3), _normals(forward))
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


def _free_gain(forward: mne.Forward, channels: Channels, fixed: np.ndarray) -> np.ndarray | None:
    """Return the gain for all three orientations, if the forward still has one that fits."""
    if not is_fixed_orient(forward):
        return _rows(forward, channels)
    if is_fixed_orient(forward, orig=True):
        return None
    free = _rows(mne.convert_forward_solution(forward, verbose="error"), channels)
    again = np.einsum("mni,ni->mn", free.reshape(len(free), -1, 3), forward["source_nn"])
    norms = np.linalg.norm(fixed, axis=0)
    agree = np.isclose(np.linalg.norm(again, axis=0), norms, rtol=1e-3, atol=0) | (norms == 0)
    return free if agree.all() else None

"""The fields of the eyes, in an unbounded conductor: rough, but enough to recognise a blink."""

import mne
import numpy as np
from mne.transforms import apply_trans

from ._channels import Channels

_CENTRES = np.array([[-0.033, 0.075, -0.005], [0.033, 0.075, -0.005]])  # head frame, metres
_HALF_BASELINE = 0.008  # metres, of a planar gradiometer
_NEAREST = 0.01  # metres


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

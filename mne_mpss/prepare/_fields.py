"""The fields with which a component's topography is compared: of cortex, eyes and channels."""

from dataclasses import dataclass

import mne
import numpy as np
from scipy.spatial import KDTree

from ..cortex import Cortex
from ._channels import Channels
from ._gain import read_free_gain

_N_NEIGHBOURS = 7
# The centre of the right eye in the head frame, in metres, for small to large heads.
_EYES = np.array([[0.032, y, z] for y in (0.06, 0.075, 0.09) for z in (-0.02, -0.005)])


@dataclass(frozen=True, eq=False)
class Fields:
    """Fields in the whitened units of a recording, each of arbitrary size.

    Attributes
    ----------
    dipoles : array, shape (r, N, 3)
        Of each source in any direction.
    eyes : array, shape (r, place, 3)
        Of both eyes together, at some places where they may be. Only electrodes see them here.
    channels : array, shape (r, M)
        Of each channel alone, with the sensor types on one scale.
    """

    dipoles: np.ndarray
    eyes: np.ndarray
    channels: np.ndarray


def read_fields(
    forward: mne.Forward, channels: Channels, gain: np.ndarray, whitener: np.ndarray, cortex: Cortex
) -> Fields:
    """Whiten the fields; ``gain`` is (M, N) along the normals and ``whitener`` (r, M)."""
    free = read_free_gain(forward, channels, gain)
    scales = np.sqrt(channels.type_means(np.mean(gain**2, axis=1)))
    if free is None:
        free = _from_neighbours(gain, scales, cortex.positions)
    eyes = np.zeros((len(channels), len(_EYES), 3))
    for side in ([1, 1, 1], [-1, 1, 1]):
        offsets = channels.positions[channels.is_eeg, np.newaxis] - _EYES * side
        distances = np.linalg.norm(offsets, axis=2, keepdims=True).clip(0.01)
        eyes[channels.is_eeg] += offsets / distances**3
    return Fields(
        np.tensordot(whitener, free, 1), np.tensordot(whitener, eyes, 1), whitener * scales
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

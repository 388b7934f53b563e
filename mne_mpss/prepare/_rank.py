"""Find the directions in sensor space that cleaning has emptied."""

from dataclasses import dataclass

import mne
import numpy as np
from mne.utils import logger

from ._arguments import Rank
from ._channels import Channels, complement, had_sss
from ._moments import empty_directions, variances_along
from ._sensors import Sensors, type_sizes


@dataclass(frozen=True, eq=False)
class Space:
    """The part of sensor space in which the fit takes place.

    ``basis`` (r, channel) maps sensors to its coordinates, with each type at unit power.
    ``projector`` (channel, channel) applies the projectors and the average reference.
    """

    basis: np.ndarray
    projector: np.ndarray
    channels: Channels

    def restrict(self, cov: np.ndarray) -> np.ndarray:
        """Return a sensor covariance in this space's coordinates."""
        return self.basis @ cov @ self.basis.T

    def type_variances(self, cov: np.ndarray) -> np.ndarray:
        """Return the variances of independent noise with the power of ``cov`` in each type."""
        mean = self.channels.type_means
        return mean(variances_along(self.projector, cov)) / mean(np.diag(self.projector))

    def diagonal_like(self, cov: np.ndarray) -> np.ndarray:
        """Return the covariance of that noise in this space's coordinates."""
        return self.restrict(np.diag(self.type_variances(cov)))


def _stated_ranks(rank: Rank, info: mne.Info, channels: Channels) -> tuple[dict[str, int], int]:
    """Return the ranks that the user fixed, and the MEG rank after SSS (0 without it)."""
    sss_rank = 0
    if had_sss(info) and not channels.is_eeg.all() and rank != "full":
        meg = channels[~channels.is_eeg]
        picked = mne.pick_info(info, meg.rows_in(info.ch_names, "data"), verbose="error")
        cov = mne.make_ad_hoc_cov(picked, verbose="error")
        sss_rank = sum(mne.compute_rank(cov, "info", info=picked, verbose="error").values())
    if rank is None or isinstance(rank, str):
        return {}, sss_rank
    return (rank if isinstance(rank, dict) else {"all": rank}), sss_rank


def find_space(sensors: Sensors, gain: np.ndarray, info: mne.Info, rank: Rank) -> Space:
    """Return the space left by the projectors, and by any loss of rank in the data."""
    channels, removed = sensors.channels, sensors.removed
    logger.debug(f"    Projecting out {removed.shape[1]} patterns (SSP, EEG reference)")
    cov, n_samples = sensors.rank_evidence()
    scale = type_sizes(sensors)
    fixed, sss_rank = _stated_ranks(rank, info, channels)
    cov = cov / np.outer(scale, scale)
    gain = gain / scale[:, np.newaxis]
    # Where there are too few samples to fill a stated rank, the gain supplies the rest.
    ranking = cov + 1e-11 * np.trace(cov) * (gain @ gain.T) / np.vdot(gain, gain)
    empty = removed / scale[:, np.newaxis]
    empty /= np.linalg.norm(empty, axis=0)
    for kind, mask in _groups(channels, fixed).items():
        inside = np.eye(len(channels))[:, mask] @ complement(empty[mask])
        size = n_kept = inside.shape[1]
        if kind in fixed:
            n_kept = _checked_rank(kind, fixed[kind], size, mask.sum())
        elif size and not isinstance(rank, str) and (kind != "all" or not fixed):
            n_kept = _cleaned_rank(inside.T @ cov @ inside, inside.T @ gain, n_samples)
        if kind == "meg" and sss_rank and n_kept == size and not fixed.keys() - {"eeg"}:
            n_kept = min(sss_rank, size)
        if n_kept < size:
            logger.debug(f"    Rank of {kind} channels: {n_kept}, of {size} after projectors")
            weakest = np.linalg.eigh(inside.T @ ranking @ inside)[1][:, : size - n_kept]
            empty = np.hstack([empty, inside @ weakest])
    return Space(complement(empty).T / scale, sensors.projector, channels)


def _groups(channels: Channels, fixed: dict[str, int]) -> dict[str, np.ndarray]:
    """Return the sets of channels to examine; one modality needs fewer samples than both."""
    groups = {kind: mask for kind, mask in channels.by_type().items() if kind in fixed}
    groups |= channels.by_modality()
    if "all" in fixed:
        groups = {}
    if len(groups) != 1:
        groups["all"] = np.ones(len(channels), bool)
    return groups


def _checked_rank(kind: str, stated: int, size: int, n_channels: int) -> int:
    if stated > n_channels:
        raise ValueError(
            f"rank asks for {stated} directions of {kind} channels, but only {n_channels} such "
            "channels are used. Lower it, or pass rank=None to have it estimated."
        )
    return min(stated, size)


def _cleaned_rank(cov: np.ndarray, gain: np.ndarray, n_samples: int) -> int:
    """Return the rank left by cleaning; data that are merely free of noise keep full rank."""
    empty = empty_directions(cov, n_samples)
    n_empty = empty.shape[1]
    outside = np.linalg.norm(empty.T @ gain, axis=0)
    n_dipoles_inside = np.sum(outside < 1e-5 * np.linalg.norm(gain, axis=0))
    is_simulated = len(cov) - n_empty <= n_dipoles_inside < gain.shape[1] / 2
    return len(cov) if is_simulated else len(cov) - n_empty

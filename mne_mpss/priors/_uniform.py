"""The published prior: every dipole is a source, and all are treated alike."""

import numpy as np
from mne.utils import logger
from scipy import linalg

from ..prepare._recording import Recording
from ..selection import source_ridge, too_few_samples
from ._basis import Basis

_MIN_COMPONENTS = 20
_FAINT = 0.01  # the share of a component that the ridge on the sources lets through


def uniform_basis(
    recording: Recording, n_components: int | None = None, order: int | None = None
) -> Basis:
    """Return the source patterns that the sensors see, strongest first.

    Without L1 penalties, the fit on all of them equals the fit on every dipole. Given the
    ``order``, faint ones are left out where the samples are too few to fit them.
    """
    gain = recording.gain
    patterns, singular, sensors = linalg.svd(gain.T, full_matrices=False)
    rank = int(np.sum(singular > singular[0] * max(gain.shape) * np.finfo(float).eps))
    if n_components is not None and n_components > rank:
        raise ValueError(
            f"n_components must be at most the rank of the whitened gain, {rank}, got "
            f"{n_components}. Leave it at None to use all components."
        )
    n_kept, reason = n_components or rank, ""
    n_epochs, _, n_times = recording.data.shape
    # With few samples, faint components take most of the time and add next to nothing to the map.
    if n_components is None and order and too_few_samples(n_epochs, n_times, rank, order):
        power = np.mean((sensors[:rank] @ recording.data) ** 2, axis=(0, 2))
        strength = singular[:rank] ** 2
        n_clear = np.sum(strength >= _FAINT * source_ridge(strength, power, alone=True))
        n_kept = min(rank, max(_MIN_COMPONENTS, int(n_clear)))
        reason = " (the samples are too few for faint ones; n_components overrides this)"
    logger.info(
        f"Uniform prior: {gain.shape[1]} dipoles, fitted through {n_kept} of the gain's "
        f"{rank} components{reason if n_kept < rank else ''}"
    )
    return Basis("uniform", np.ascontiguousarray(patterns[:, :n_kept]))


def dipole_basis(recording: Recording) -> Basis:
    """Return one state per dipole, as L1 penalties need. For small source spaces only."""
    n_sources = recording.gain.shape[1]
    logger.info(f"Uniform prior: {n_sources} dipoles, each fitted by itself for the L1 penalty")
    return Basis("uniform", np.eye(n_sources))

"""The published prior: every dipole is a source, and all are treated alike."""

import numpy as np
from mne.utils import logger
from scipy import linalg

from ..prepare._recording import Recording
from ._basis import Basis


def uniform_basis(recording: Recording, n_components: int | None = None) -> Basis:
    """Return the source patterns that the sensors see, strongest first.

    Without L1 penalties, the fit on all of them equals the fit on every dipole.
    """
    gain = recording.gain
    patterns, singular, _ = linalg.svd(gain.T, full_matrices=False)
    rank = int(np.sum(singular > singular[0] * max(gain.shape) * np.finfo(float).eps))
    if n_components is not None and n_components > rank:
        raise ValueError(
            f"n_components must be at most the rank of the whitened gain, {rank}, got "
            f"{n_components}. Leave it at None to use all components."
        )
    n_kept = n_components or rank
    logger.info(
        f"Uniform prior: {gain.shape[1]} dipoles, fitted through {n_kept} of the gain's "
        f"{rank} components"
    )
    return Basis("uniform", np.ascontiguousarray(patterns[:, :n_kept]))


def dipole_basis(recording: Recording) -> Basis:
    """Return one state per dipole, as L1 penalties need. For small source spaces only."""
    n_sources = recording.gain.shape[1]
    logger.info(f"Uniform prior: {n_sources} dipoles, each fitted by itself for the L1 penalty")
    return Basis("uniform", np.eye(n_sources))

"""The sensor patterns that projectors and the EEG reference remove."""

from collections.abc import Iterable

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.linalg import null_space, orth

from ._channels import Channels

_INDEPENDENT = 1e-2  # MNE's bound, below which projection vectors count as the same


def removed_patterns(
    projs: Iterable[mne.Projection], channels: Channels, others: np.ndarray | None = None
) -> np.ndarray:
    """Return orthonormal columns that span the projectors, the EEG reference and ``others``.

    A filter that is blind to these patterns gives one result whichever of them were removed
    before, and whichever channels were present at the time.
    """
    vectors = [channels.is_eeg.astype(float), *([] if others is None else others.T)]
    for proj in projs:
        if not is_pending_average(proj):
            vectors.extend(projection_vectors(proj, channels))
    # MEG and EEG stay in separate columns: their units are too far apart to mix.
    columns = [np.empty((len(channels), 0))]
    for mask in channels.by_modality().values():
        units = [part / np.linalg.norm(part) for part in np.array(vectors)[:, mask] if part.any()]
        if units:
            spanned = orth(np.unique(units, axis=0).T, rcond=_INDEPENDENT)
            columns.append(np.eye(len(channels))[:, mask] @ spanned)
    return np.hstack(columns)


def complement(columns: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that span what ``columns``, of unit norm or less, leave."""
    columns = columns[:, np.linalg.norm(columns, axis=0) > 1e-8]
    return null_space(columns.T, rcond=1e-8) if columns.size else np.eye(len(columns))


def is_pending_average(proj: mne.Projection) -> bool:
    """Return whether this is an average reference yet to be applied, which ours replaces."""
    return proj["kind"] == FIFF.FIFFV_PROJ_ITEM_EEG_AVREF and not proj["active"]


def projection_vectors(proj: mne.Projection, channels: Channels) -> np.ndarray:
    """Return a projector's vectors on these channels, shape (vector, channel)."""
    columns = channels.rows_in(proj["data"]["col_names"], f"projector {proj['desc']!r}")
    vectors = np.where(columns >= 0, np.asarray(proj["data"]["data"], float)[:, columns], 0.0)
    if not np.isfinite(vectors).all():
        raise ValueError(
            f"The projector {proj['desc']!r} holds non-finite values. Compute it again, or remove "
            "it with del_proj."
        )
    return vectors

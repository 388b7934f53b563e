"""The source patterns of each prior: every dipole, patches found from the data, or labels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from mne.utils import logger
from scipy import linalg

from ..focal._find import clear_of_artefacts, find_nodes, nodes_in_regions
from ..focal._found import FoundNodes
from ..head._labels import AnyLabel, label_sources
from ..prepare._whitened import Recording
from ..selection._defaults import source_ridge, too_few_samples
from ..stats._pieces import second_moment

WHOLE_CORTEX = ("uniform", "adaptive")  # the priors under which every dipole is a source
MAX_NODES = 100  # labels in one fit, whose cost grows with the cube of their number

# Up to these numbers, with plenty of samples and with few, all components are cheap to fit.
_MIN_COMPONENTS = 128
_MIN_COMPONENTS_IF_SHORT = 20
_FAINT = 0.01  # the share of a component that the ridge on the sources lets through


@dataclass(frozen=True, eq=False)
class Basis:
    """The source patterns Φ of a prior, with ``x = Φ z``, for the gain of a ``Recording``.

    Attributes
    ----------
    kind : {"uniform", "adaptive", "focal", "labels"}
        The prior.
    patterns : array, shape (N, K)
        On the whole cortex, the gain's right singular vectors. Otherwise a patch per node,
        positive at its peak, whose topography has unit norm when whitened. K may be 0.
    names : list of str | None
        A name per node, where the user gave them.
    nodes : FoundNodes | None
        What is known of the patches; None on the whole cortex.
    """

    kind: str
    patterns: np.ndarray
    names: list[str] | None = None
    nodes: FoundNodes | None = None

    def problem(self, recording: Recording) -> tuple[np.ndarray | None, np.ndarray]:
        """Return the map from the recording to what the solver sees, if any, and its gain.

        Learned nodes come with filters that keep the other components out. The solver then sees
        the nodes' part of the data alone, in an orthonormal basis of their topographies.
        """
        if self.kind != "focal" or self.nodes is None or not self.patterns.size:
            return None, recording.gain @ self.patterns
        gain = np.linalg.qr(self.nodes.topographies).R
        return gain @ self.nodes.filters, gain


def uniform_basis(
    recording: Recording, kind: str, n_components: int | None = None, order: int | None = None
) -> Basis:
    """Return the source patterns that the sensors see, strongest first.

    Without L1 penalties, the fit on all of them equals the fit on every dipole. Given the
    ``order``, those are left out that the default ridge on the sources all but removes.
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
    if n_components is None and order:
        n_kept = _count_clear(recording.data, sensors[:rank], singular[:rank] ** 2, order)
        reason = " (the others are too faint to matter; n_components overrides this)"
    logger.info(
        f"{kind.capitalize()} prior: {gain.shape[1]} dipoles, fitted through {n_kept} of the "
        f"gain's {rank} components{reason if n_kept < rank else ''}"
    )
    return Basis(kind, np.ascontiguousarray(patterns[:, :n_kept]))


def _count_clear(data: np.ndarray, sensors: np.ndarray, strength: np.ndarray, order: int) -> int:
    """Count the components that are worth fitting: the cost grows with their square or faster."""
    (n_epochs, _, n_times), rank = data.shape, len(strength)
    is_short = too_few_samples(n_epochs, n_times, rank, order)
    fewest = _MIN_COMPONENTS_IF_SHORT if is_short else _MIN_COMPONENTS
    if rank <= fewest:
        return rank
    moment = second_moment(data) / (n_epochs * n_times)
    ridge = source_ridge(strength, np.sum(sensors @ moment * sensors, axis=1), alone=is_short)
    return max(fewest, int(np.sum(strength >= _FAINT * ridge)))


def dipole_basis(recording: Recording, kind: str) -> Basis:
    """Return one state per dipole, as L1 penalties need. For small source spaces only."""
    n_sources = recording.gain.shape[1]
    logger.info(
        f"{kind.capitalize()} prior: {n_sources} dipoles, each fitted alone for the L1 penalty"
    )
    return Basis(kind, np.eye(n_sources))


def focal_basis(recording: Recording) -> Basis:
    """Find the sources of ongoing and of phase-locked activity, strongest first."""
    nodes = clear_of_artefacts(recording, find_nodes)
    return Basis("focal", nodes.patterns, nodes=nodes)


def label_basis(recording: Recording, labels: Sequence[AnyLabel]) -> Basis:
    """Give each label a node."""
    members = [label_sources(recording.cortex, label) for label in labels]
    names = [label.name or f"label {index}" for index, label in enumerate(labels)]
    _check_distinct(members, names, recording.gain)
    nodes = clear_of_artefacts(recording, lambda clear, _: nodes_in_regions(clear, members))
    return Basis("labels", nodes.patterns, names, nodes)


def _check_distinct(members: list[np.ndarray], names: list[str], gain: np.ndarray) -> None:
    seen: dict[bytes, str] = {}
    for sources, name in zip(members, names, strict=True):
        if sources.tobytes() in seen:
            raise ValueError(
                f"Labels {seen[sources.tobytes()]!r} and {name!r} hold the same sources. Pass "
                "each region once."
            )
        if not gain[:, sources].any():
            raise ValueError(f"The forward's gain is zero in label {name!r}. Leave it out.")
        seen[sources.tobytes()] = name

"""Tell a response from the noise that is left in a mean over epochs.

Without a response each epoch is as likely as its negative, so means over random signs show what
noise can do. The largest power over the nodes is judged, and the largest over the cortex, which
holds the error rate over all of them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth

from ...prepare import inverse_root
from ...stats import MAINS, conditions
from ._patches import unit_columns

# The error rate of 5% is shared out. A false node costs more than a true one falsely marked.
_NODE_ALPHA, _PLACE_ALPHA = 0.04, 0.01
_N_FLIPS = 199  # with the true signs they make 200, of which that share is a whole number
FEWEST_TO_JUDGE = 6  # five have 16 patterns of signs, too few to reach 5%
_N_DIRECTIONS = 40  # the gain's strongest, to bound the cost
_N_PROBES = 500  # sources that stand for the cortex
_MAINS_SECONDS = 0.5  # in shorter epochs, taking out the mains would take a response with it
_MAX_VALUES = 4e6  # beyond this the epochs are thinned in time


@dataclass(frozen=True, eq=False)
class Responses:
    """Which nodes respond, whether any place does, and the power over noise that counts."""

    of_nodes: np.ndarray
    anywhere: bool
    threshold: float


def judge_responses(
    data: np.ndarray,
    sfreq: float,
    codes: np.ndarray | None,
    gain: np.ndarray | None,
    filters: np.ndarray,
) -> Responses:
    """Test each event code's mean of (epoch, r, time), at ``filters`` and all over ``gain``."""
    n_epochs = len(data)
    if n_epochs < FEWEST_TO_JUDGE:
        return Responses(np.zeros(len(filters), bool), False, np.inf)
    if gain is None:  # the nodes' own places stand for the cortex
        gain = filters.T
    directions = np.linalg.eigh(gain @ gain.T)[1][:, -_N_DIRECTIONS:].T
    every = 1 + int(n_epochs * data.shape[2] * _N_DIRECTIONS / _MAX_VALUES)
    series = np.vstack([directions, filters]) @ data[..., ::every]
    series -= series.mean(axis=2, keepdims=True)  # a drift is shared by neighbouring epochs
    if data.shape[2] >= _MAINS_SECONDS * sfreq:
        # Epochs cut at whole seconds are all in step with the mains.
        phases = 2 * np.pi * np.outer(np.arange(0, data.shape[2], every) / sfreq, MAINS)
        hum = orth(np.hstack([np.cos(phases), np.sin(phases)]))
        series -= series @ hum @ hum.T
    # Neither this whitener nor the order of the epochs depends on their signs.
    total = np.tensordot(series, series, ([0, 2], [0, 2])) / n_epochs
    size = len(directions)
    whitener = inverse_root(total[:size, :size] + 1e-3 * np.diag(np.diag(total)[:size]))
    fields = directions @ gain[:, :: 1 + gain.shape[1] // _N_PROBES]
    probes = np.zeros((len(total), fields.shape[1] + len(filters)))
    probes[:size, : fields.shape[1]] = whitener @ unit_columns(whitener @ fields)
    probes[size:, fields.shape[1] :] = np.diag(np.diag(total)[size:].clip(1e-300) ** -0.5)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (1 + _N_FLIPS, n_epochs))
    signs[0] = 1
    signs = signs[:, np.argsort(np.argsort(np.sum(series[:, :size] ** 2, axis=(1, 2))))]
    moments = np.zeros((len(signs), *total.shape))
    groups = conditions(codes, n_epochs)
    for members in groups:
        sums = np.tensordot(signs[:, members], series[members], 1)
        moments += sums @ sums.transpose(0, 2, 1) / (len(members) * len(groups))
    power = np.array([np.sum(probes * (moment @ probes), axis=0) for moment in moments])
    of_places, of_nodes = np.split(power, [fields.shape[1]], axis=1)
    bar, node_bar = (
        np.sort(each[1:].max(axis=1, initial=0))[-round(alpha * len(signs))] * (1 + 1e-9)
        for each, alpha in ((of_places, _PLACE_ALPHA), (of_nodes, _NODE_ALPHA))
    )
    # The response itself is part of `total`; against the rest alone the same bar is higher.
    share = min(bar * len(groups) / n_epochs, 0.99)
    threshold = bar * (1 - len(groups) / n_epochs) / (1 - share)
    return Responses(of_nodes[0] > node_bar, bool(of_places[0].max() > bar), threshold)

"""Conditions and covariates within one recording, whose epochs are the units of the test.

All epochs share the recording's filters and the flow's weights. Those know nothing of the
conditions, so exchanging epochs needs no refit.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._utils.checks import listing
from ..links import epochs_named
from ..stats import can_estimate
from ._clean import check_enough
from ._coupling import interaction_scores
from ._effect import ConnectomeEffect
from ._flow import flow_scores
from ._measures import measure, piece_power
from ._sample import Sample, in_decibels
from ._signals import Signals
from ._test import Settings, Term, measure_effect

if TYPE_CHECKING:
    from ._connectome import Connectome

_IN_BLOCKS = 0.25  # of the changes of condition that a random order would have


def pick_condition(net: "Connectome", name: str) -> "Connectome":
    """Measure one condition's pieces with the whole recording's read-out."""
    pieces, signals = _pieces_of(net._signals, name), net._signals
    own = signals.pick(pieces)
    scores = _flow_scores(net)[:, pieces] * float(signals.kept.mean() / own.kept.mean())
    rng, whole = np.random.default_rng(0), net.frequency_range
    values = measure(own, scores, net.own_share, net._edges, whole, net.n_permutations, rng)
    return replace(net, **values, reliability=np.full(len(net.bands), np.nan), _signals=own)  # type: ignore[arg-type]


def compare(net: "Connectome", a: str, b: str, settings: Settings) -> ConnectomeEffect:
    """Test condition a against condition b."""
    settings.pick_bands(net.bands)
    signals = net._signals
    first, second = _pieces_of(signals, a), _pieces_of(signals, b)
    if len(np.intersect1d(first, second)):
        raise ValueError(
            f"Some epochs are both {a!r} and {b!r}. Compare conditions that share none."
        )
    pieces, tested = np.r_[first, second], None
    epochs = signals.epochs[pieces[_starts(signals, pieces)]]
    in_a = np.isin(epochs, signals.epochs[first])
    design = np.column_stack([np.ones(len(in_a)), in_a])
    if not can_estimate(design):
        raise ValueError(
            f"{a!r} and {b!r} have {in_a.sum()} and {np.sum(~in_a)} epochs, and the test exchanges "
            "whole epochs. Each condition needs several."
        )
    sample = _sample(net, settings.measure, pieces, np.where(in_a, a, b))
    if settings.measure == "coupling":
        # Coupling is not linear. The test needs values that ignore the conditions, and the
        # estimate each condition's own.
        own = [_by_epoch(net, "coupling", each)[0] for each in (first, second)]
        sample, tested = replace(sample, values=np.concatenate(own)), sample.values
    notes = _blocks(in_a[np.argsort(epochs)])
    return measure_effect(net, sample, Term(design, f"{a} - {b}"), settings, notes, tested)


def regress(
    net: "Connectome", column: str, covariates: Sequence[str] | str, settings: Settings
) -> ConnectomeEffect:
    """Test the slope on a column of the metadata."""
    settings.pick_bands(net.bands)
    signals, others = net._signals, [covariates] if isinstance(covariates, str) else [*covariates]
    table = np.column_stack([_column(signals, name) for name in [*others, column]])
    is_known = np.isfinite(table).all(axis=1)
    pieces = np.flatnonzero(is_known[signals.epochs])
    check_enough(len(pieces), f" with a value in {listing([column, *others])}")
    rows = table[np.unique(signals.epochs[pieces])]
    design = np.column_stack([np.ones(len(rows)), rows - rows.mean(axis=0)])
    if not can_estimate(design):
        raise ValueError(
            f"The slope on {column!r} cannot be estimated: over the {len(rows)} epochs, it or a "
            "covariate hardly varies, or follows from the others. Choose other columns."
        )
    notes = []
    if n_missing := len(np.unique(signals.epochs)) - len(rows):
        notes.append(f"{n_missing} epochs with a missing value were left out.")
    sample = _sample(net, settings.measure, pieces, rows[:, -1])
    return measure_effect(net, sample, Term(design, f"slope on {column}", others), settings, notes)


def _pieces_of(signals: Signals, name: str) -> np.ndarray:
    epochs = epochs_named(name, signals.codes, signals.event_id)
    pieces = np.flatnonzero(np.isin(signals.epochs, epochs))
    check_enough(len(pieces), f" of condition {name!r}, less one for its mean")
    return pieces


def _column(signals: Signals, name: str) -> np.ndarray:
    if not isinstance(name, str) or name not in signals.metadata:
        raise ValueError(
            f"epochs.metadata had no column {name!r} when the connectome was made. Its columns "
            f"were: {listing(list(signals.metadata), 20)}."
        )
    if (values := signals.metadata[name]) is None:
        raise ValueError(
            f"The column {name!r} of epochs.metadata does not hold numbers. Code it as numbers "
            "before making the connectome, or make it the epochs' events and use compare."
        )
    return values


def _blocks(in_a: np.ndarray) -> list[str]:
    n_changes, by_chance = np.count_nonzero(np.diff(in_a)), 2 * len(in_a) * in_a.var()
    note = (
        f"The conditions came in {n_changes + 1} blocks, and the test takes their epochs as "
        "independent. A change over time can pass for a difference."
    )
    return [note] * int(n_changes < _IN_BLOCKS * by_chance)


def _sample(net: "Connectome", what: str, pieces: np.ndarray, levels: np.ndarray) -> Sample:
    values, weights = _by_epoch(net, what, pieces)
    power = values if what == "power" else _by_epoch(net, "power", pieces)[0]
    return Sample(values=values, power=power, weights=weights, levels=levels)


def _by_epoch(net: "Connectome", what: str, pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the values (epoch, band, cell) and the weights of the epochs that hold the pieces."""
    signals, starts = net._signals.pick(pieces), _starts(net._signals, pieces)
    weights = np.add.reduceat(signals.kept, starts).clip(1e-12)
    if what == "flow":
        shares = np.outer(net.own_share, net.own_share)[np.triu_indices(len(net.names), 1)]
        parts = _flow_scores(net)[:, pieces] * shares * net._signals.kept.mean()
    elif what == "coupling":
        parts = interaction_scores(signals.series(), signals.kept, signals.sfreq, net._edges)
        parts *= signals.kept.mean()
    else:
        parts = piece_power(signals, net._edges, net.frequency_range)
    values = np.add.reduceat(parts.swapaxes(0, 1), starts) / weights[:, np.newaxis, np.newaxis]
    if what.endswith("power"):
        values = in_decibels(values[:, :-1], None if what == "power" else values[:, -1:])
    return values, weights


def _starts(signals: Signals, pieces: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(signals.epochs[pieces], prepend=-1))


def _flow_scores(net: "Connectome") -> np.ndarray:
    return flow_scores(net._signals.series(), net._signals.sfreq, net._edges)

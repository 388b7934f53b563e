"""Find a recording's nodes: what the data separate, then the power that is still unexplained."""

from dataclasses import replace

import numpy as np
from mne.utils import logger

from .._parallel import one_blas_thread
from .._warn import warn
from ..prepare import Recording
from ..timeseries import FEW_EPOCHS, cut_pieces
from ._activity import Activity, activities, inverse_root, pooled
from ._components import Components, find_components
from ._detect import capped_excess, chance_ratio
from ._dipoles import ROUGH_MISFIT, Scanner, likeliest_places
from ._found import FoundNodes
from ._locate import shape_nodes
from ._patches import Patches, to_patterns, unit_columns
from ._responses import judge_responses
from ._unexplained import explain_power, leading_component

MAX_FOCAL_NODES = 20  # bounds the cost of the search and of the link tests
_CHANNELS_PER_NODE = 3  # with fewer, unmixing amplifies the noise too much
_LOUD = 2.0  # times the largest eigenvalue of noise, from which a topography can be learned
_GAP = 4.0  # between neighbouring eigenvalues; a brain's background falls off more gently
_MAX_SECONDS = 720  # more data cost time and memory, and hardly change the separation
_POOR_FIT = 0.7  # an added node whose dipole explains less of its topography is not cortex
_ROUGH_BLUR = 0.025  # m; about how far off a template head places a source
_LITTLE_EXPLAINED = 0.5  # of the power above the noise; nodes that explain less get a warning
_OWN_SHARE = 0.9  # of the nodes' activity is taken out to leave noise; all would make it singular


def find_nodes(recording: Recording) -> FoundNodes:
    """Find the sources of ongoing and of phase-locked activity, strongest first."""
    assert recording.fields is not None
    rank, n_sources = recording.gain.shape
    limit = int(np.clip(rank // _CHANNELS_PER_NODE, 1, MAX_FOCAL_NODES))
    logger.info("Finding the nodes")
    scanner, patches = Scanner.of(recording.fields), Patches.on(recording)
    ongoing, evoked = activities(recording)

    # Power tells of a source only against noise that is known, unless there is nothing else.
    knows_noise, is_few = recording.noise_origin != "diagonal", len(recording.data) < FEW_EPOCHS
    parts, n_loud = Components.none(rank), 0
    if ongoing is not None:
        parts, n_loud = _separate(recording, scanner, ongoing, limit)
    # An exact forward gives better topographies than the data do, above all for faint sources.
    attempts = [parts]
    if recording.noise_is_given and len(parts.cortical) and n_loud <= limit:
        nobody = parts.cortical[:0]
        attempts.insert(0, replace(parts, cortical=nobody, foreign=parts.artefacts, guests=nobody))
    for parts in attempts:
        topographies, filters = parts.patterns[:, parts.cortical], parts.filters[parts.cortical]
        responses = judge_responses(
            recording.data, recording.sfreq, recording.codes, recording.gain, filters
        )
        use_mean = (knows_noise or not len(filters)) if is_few else responses.anywhere
        added = explain_power(
            patches,
            ongoing if knows_noise else None,
            evoked if use_mean else None,
            parts.patterns[:, np.r_[parts.cortical, parts.artefacts][: 2 * rank // 3]],
            chance_ratio(evoked) if evoked and is_few else responses.threshold,
            limit - len(filters),
            only_exact=parts is not attempts[-1],
        )
        if added is not None:
            break
    currents = (
        np.zeros((n_sources, 0))
        if ongoing is None
        else _place(recording, scanner, patches, ongoing, parts)
    )
    observed, fields, has_response = topographies, topographies, responses.of_nodes
    if added is None and evoked and use_mean and not len(filters):
        added = leading_component(scanner, patches, evoked, is_clear=responses.anywhere)
    if added is not None:
        is_cortex = 1 - scanner.fits(added.topographies).max(axis=0) < max(
            1 - _POOR_FIT, 2 * parts.misfit
        )
        new = is_cortex | (not len(filters))
        currents = np.hstack([currents, added.currents[:, new]])
        topographies = np.hstack([topographies, added.topographies[:, new]])
        observed = np.hstack([observed, added.observed[:, new]])
        fields = np.hstack([fields, added.fields[:, new]])
        filters = np.vstack([filters, added.filters[new]])
        filters = np.linalg.solve(filters @ topographies, filters)
        again = judge_responses(
            recording.data, recording.sfreq, recording.codes, recording.gain, filters
        )
        responding = again.of_nodes[len(has_response) :] | (added.from_mean[new] & (not is_few))
        has_response = np.r_[has_response, responding]
    has_response = has_response | recording.is_evoked

    found = _sized(recording, scanner, currents, topographies, observed, fields, filters)
    power = np.sum((found.filters @ recording.data) ** 2, axis=(0, 2))
    kept = np.lexsort((-power, ~has_response))[:limit]
    kept = kept[np.argsort(-power[kept], kind="stable")]
    logger.info(
        f"    Nodes: {len(kept)}, of which {has_response[kept].sum()} respond. Left out, as not "
        f"cortex: {len(parts.foreign)} components, {len(parts.artefacts)} of them like eyes, "
        "muscle or a bad channel"
    )
    if not len(kept):
        _warn_of_none(recording, parts)
    elif len(kept) == limit:
        warn(
            f"The focal prior reached its cap on nodes, {limit}. Sources may be missing, and a "
            "missing driver makes false links. Give a background or noise covariance that holds "
            "the activity not under study, or use labels or prior='uniform'."
        )
    if len(kept) and (ongoing is None or recording.noise_is_given):
        _report_explained(pooled(ongoing, evoked), fields[:, kept])
    is_rough = len(kept) and np.median(found.fit[kept]) < 1 - ROUGH_MISFIT
    return FoundNodes(
        found.patterns[:, kept],
        found.topographies[:, kept],
        np.vstack([found.filters[kept], parts.filters[parts.guests]]),
        found.fit[kept],
        has_response[kept],
        len(parts.foreign),
        _ROUGH_BLUR if is_rough else 0.0,
    )


def _sized(
    recording: Recording,
    scanner: Scanner,
    currents: np.ndarray,
    topographies: np.ndarray,
    observed: np.ndarray,
    fields: np.ndarray,
    filters: np.ndarray,
) -> FoundNodes:
    """Give the topographies unit norm, and each patch the size and the sign of its field."""
    patterns = to_patterns(recording, currents)
    seen, modelled = (scanner.metric @ each for each in (fields, recording.gain @ patterns))
    sizes = np.linalg.norm(topographies, axis=0)
    patterns *= np.linalg.norm(seen, axis=0) / np.linalg.norm(modelled, axis=0) / sizes
    sizes *= np.where(np.sum(seen * modelled, axis=0) < 0, -1, 1)
    by_dipole = scanner.fits(observed)[currents.argmax(axis=0), np.arange(len(sizes))]
    by_patch = np.sum(unit_columns(scanner.metric @ observed) * unit_columns(modelled), axis=0) ** 2
    fit = np.maximum(by_dipole, by_patch).clip(0, 1)
    return FoundNodes(patterns, topographies / sizes, filters * sizes[:, np.newaxis], fit)


def _warn_of_none(recording: Recording, parts: Components) -> None:
    cause = "Check that the background or noise covariance does not hold the activity under study"
    if len(parts.foreign):
        cause = (
            f"{len(parts.foreign)} components do, but no cortical patch fits them. Check the "
            "sensors' positions and the forward"
        )
    elif not recording.noise_is_given:
        cause = "Filter less narrowly"
    warn(
        f"No source stands out from the noise, so the result is empty. {cause}, or use more "
        "epochs, another window, or prior='uniform'."
    )


def _separate(
    recording: Recording, scanner: Scanner, ongoing: Activity, limit: int
) -> tuple[Components, int]:
    """Separate the strongest directions, against the given noise if any; and count the loud."""
    assert recording.fields is not None
    pieces = cut_pieces(recording.data, recording.sfreq, recording.codes, _MAX_SECONDS)
    if recording.noise_is_given:
        values, vectors = np.linalg.eigh(ongoing.cov)
        edge = capped_excess(ongoing)[1] * (1 + np.sqrt(len(values) / ongoing.n_effective)) ** 2
        n_loud, whitener = int(np.sum(values > _LOUD * edge)), ongoing.whitener
        if not n_loud:
            return Components.none(len(values)), 0
    else:
        whitener = inverse_root(recording.fields.channels @ recording.fields.channels.T)
        moment = np.tensordot(pieces.values, pieces.values, ([0, 2], [0, 2]))
        values, vectors = np.linalg.eigh(whitener @ moment @ whitener)
        falling = values[::-1][: min(limit + 1, np.sum(values > 1e-9 * values[-1]))]
        n_loud = int(np.flatnonzero(np.r_[True, falling[:-1] > _GAP * falling[1:]])[-1])
        edge = 0.0
    powers = values.clip(1e-12 * values[-1])
    filters, noise = (vectors / np.sqrt(powers)).T[::-1] @ whitener, edge / powers[::-1]
    with one_blas_thread():
        return find_components(pieces, scanner, filters, n_loud, noise, limit), n_loud


def _place(
    recording: Recording,
    scanner: Scanner,
    patches: Patches,
    ongoing: Activity,
    parts: Components,
) -> np.ndarray:
    """Return the currents (source, node) of the cortical components."""
    topographies, filters = parts.patterns[:, parts.cortical], parts.filters[parts.cortical]
    if not len(filters):
        return np.zeros((len(patches.positions), 0))
    centres = likeliest_places(scanner.fits(topographies), patches.positions)
    rough = parts.misfit > ROUGH_MISFIT
    unwhiten = np.linalg.inv(ongoing.whitener)
    cov = unwhiten @ ongoing.cov @ unwhiten.T
    series = filters @ cov @ filters.T
    whitener = ongoing.whitener
    if rough:
        whitener = scanner.metric
    elif not recording.noise_is_given:
        shared = cov @ filters.T
        whitener = inverse_root(cov - _OWN_SHARE * shared @ np.linalg.solve(series, shared.T))
    variances = (not rough) / (ongoing.n_effective * np.diag(series))
    with one_blas_thread():
        return shape_nodes(patches, whitener, topographies, variances, centres, rough)


def _report_explained(activity: Activity, topographies: np.ndarray) -> None:
    signal = activity.clear_components()
    if not signal.any():
        return
    span = np.linalg.qr(activity.whitener @ topographies)[0]
    share = np.sum((span.T @ signal) ** 2) / np.sum(signal**2)
    logger.info(f"    They explain {share:.0%} of the power that stands above the noise")
    if share < _LITTLE_EXPLAINED:
        warn(
            f"The nodes explain only {share:.0%} of the power that stands above the noise, so "
            "they and their links may mislead. Look for artefacts, bad channels or a poor "
            "coregistration; if the activity is widespread, use prior='uniform'."
        )

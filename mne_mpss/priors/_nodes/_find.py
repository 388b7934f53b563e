"""Find a recording's nodes: what the data separate, then the power that is still unexplained."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from mne.utils import logger
from scipy.linalg import null_space

from ..._utils.parallel import one_blas_thread
from ..._utils.warn import warn
from ...prepare import GOOD_FIT, Recording, Scanner, inverse_root
from ...stats import FEW_EPOCHS, Pieces, cut_pieces, second_moment
from ._activity import Activity, activities, pooled
from ._artefacts import heart_patterns
from ._components import NOT_DIPOLAR, Components, find_components
from ._detect import capped_excess, chance_ratio
from ._dipoles import ROUGH_MISFIT
from ._found import FoundNodes
from ._locate import shape_nodes
from ._patches import Patches, to_patterns, unit_columns
from ._responses import judge_responses
from ._unexplained import explain_power, leading_component

MAX_FOCAL_NODES = 20  # bounds the cost of the search and of the link tests
_CHANNELS_PER_NODE = 3  # with fewer, unmixing amplifies the noise too much
_MAX_SECONDS = 720  # more data cost time and memory, and hardly change the separation
_LITTLE_EXPLAINED = 0.5  # of the power above the noise; nodes that explain less get a warning
_OWN_SHARE = 0.9  # of the nodes' activity is taken out to leave noise; all would make it singular


def clear_of_heartbeat(
    recording: Recording, find: Callable[[Recording, Scanner], FoundNodes]
) -> FoundNodes:
    """Run ``find`` with any heartbeat projected out, since its waves follow each other in time."""
    assert recording.fields is not None
    scanner, heart = Scanner.of(recording.fields), recording.gain[:, :0]
    if not recording.is_evoked:
        heart = heart_patterns(_pieces(recording), scanner)
    if not heart.size:
        return find(recording, scanner)
    logger.info(f"    Projecting out a heartbeat ({heart.shape[1]} patterns)")
    kept = null_space(heart.T).T
    found = find(recording.through(kept), Scanner.of(recording.fields.through(kept)))
    left_out = Components(heart, np.linalg.pinv(heart), np.full(heart.shape[1], "heart", object))
    if (others := found.left_out) is not None:
        left_out += Components(kept.T @ others.patterns, others.filters @ kept, others.reasons)
    topographies, filters = kept.T @ found.topographies, found.filters @ kept
    return replace(found, topographies=topographies, filters=filters, left_out=left_out)


def find_nodes(recording: Recording, scanner: Scanner) -> FoundNodes:
    """Find the sources of ongoing and of phase-locked activity, strongest first."""
    rank, n_sources = recording.gain.shape
    limit = int(np.clip(rank // _CHANNELS_PER_NODE, 1, MAX_FOCAL_NODES))
    logger.info("Finding the nodes")
    patches = Patches.on(recording)
    ongoing, evoked = activities(recording)
    parts = Components.none(rank) if ongoing is None else _separate(recording, scanner, ongoing)
    cortical, left_out = parts[parts.reasons == ""][:limit], parts[parts.reasons != ""]
    artefacts = left_out[left_out.reasons != NOT_DIPOLAR]

    # Power tells of a source only against noise that is known, unless there is nothing else.
    knows_noise, is_few = recording.noise_origin != "diagonal", len(recording.data) < FEW_EPOCHS
    attempts = [cortical]
    # An exact forward gives better topographies than the data do.
    if recording.noise_is_given and cortical:
        attempts.insert(0, cortical[:0])
    for cortical in attempts:
        topographies, filters = cortical.patterns, cortical.filters
        responses = judge_responses(
            recording.data, recording.sfreq, recording.codes, recording.gain, filters
        )
        use_mean = (knows_noise or not cortical) if is_few else responses.anywhere
        added = explain_power(
            patches,
            ongoing if knows_noise else None,
            evoked if use_mean else None,
            (cortical + artefacts).patterns[:, : 2 * rank // 3],
            chance_ratio(evoked) if evoked and is_few else responses.threshold,
            limit - len(cortical),
            only_exact=cortical is not attempts[-1],
        )
        # But power does not show the faint partner of a single strong source.
        if added is not None and len(added.filters) >= min(len(attempts[-1]), 2):
            break
    currents, misfit = np.zeros((n_sources, 0)), 0.0
    if ongoing and cortical:
        currents, misfit = _place(recording, scanner, patches, ongoing, cortical)
    elif added is not None:
        left_out = artefacts
    elif evoked and use_mean:
        added = leading_component(scanner, patches, evoked, is_clear=responses.anywhere)
    observed, fields, has_response = topographies, topographies, responses.of_nodes
    if added is not None:
        is_cortex = 1 - scanner.fits(added.topographies).max(axis=0) < max(1 - GOOD_FIT, 2 * misfit)
        new = is_cortex | (not cortical)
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
    ranked = np.lexsort((-power, ~has_response))
    is_first = np.zeros(len(ranked), bool)
    is_first[np.unique(currents.argmax(axis=0)[ranked], return_index=True)[1]] = True
    kept, twins = ranked[is_first][:limit], ranked[~is_first]
    kept = kept[np.argsort(-power[kept], kind="stable")]
    reasons = np.full(len(twins), "shares a node's place", object)
    left_out += Components(found.topographies[:, twins], found.filters[twins], reasons)
    logger.info(
        f"    Nodes: {len(kept)}, of which {has_response[kept].sum()} respond. Left out: "
        f"{len(left_out)} components, {len(artefacts)} of them like eyes, muscle or one sensor"
    )
    if not len(kept):
        _warn_of_none(recording, len(left_out))
    elif len(kept) == limit:
        warn(
            f"The focal prior reached its cap on nodes, {limit}. Sources may be missing, and a "
            "missing driver makes false links. Give a background or noise covariance that holds "
            "the activity not under study, or use labels or prior='uniform'."
        )
    if len(kept) and (ongoing is None or recording.noise_is_given):
        _report_explained(pooled(ongoing, evoked), fields[:, kept])
    return FoundNodes(
        found.patterns[:, kept],
        found.topographies[:, kept],
        found.filters[kept],
        found.fit[kept],
        has_response[kept],
        left_out,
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


def _warn_of_none(recording: Recording, n_left_out: int) -> None:
    cause = "Check that the background or noise covariance does not hold the activity under study"
    if n_left_out:
        cause = (
            f"{n_left_out} components do, but no cortical patch fits them. Check the "
            "sensors' positions and the forward"
        )
    elif not recording.noise_is_given:
        cause = "Filter less narrowly"
    warn(
        f"No source stands out from the noise, so the result is empty. {cause}, or use more "
        "epochs, another window, or prior='uniform'."
    )


def _pieces(recording: Recording) -> Pieces:
    return cut_pieces(recording.data, recording.sfreq, recording.codes, _MAX_SECONDS)


def _separate(recording: Recording, scanner: Scanner, ongoing: Activity) -> Components:
    """Separate the principal components of the sensors."""
    assert recording.fields is not None
    pieces = _pieces(recording)
    even = inverse_root(recording.fields.channels @ recording.fields.channels.T)
    values, vectors = np.linalg.eigh(even @ second_moment(pieces.values) @ even)
    principal = (vectors / np.sqrt(values.clip(1e-12 * values[-1]))).T[::-1] @ even
    edge = capped_excess(ongoing)[1] * (1 + np.sqrt(len(values) / ongoing.n_effective)) ** 2
    colourer = np.linalg.inv(ongoing.whitener)
    excess = ongoing.cov - recording.noise_is_given * edge * np.eye(len(values))
    with one_blas_thread():
        return find_components(pieces, scanner, principal, colourer @ excess @ colourer.T)


def _place(
    recording: Recording, scanner: Scanner, patches: Patches, ongoing: Activity, parts: Components
) -> tuple[np.ndarray, float]:
    """Return the currents (source, node), and the share that a dipole usually misses."""
    topographies, filters = parts.patterns, parts.filters
    fits = scanner.fits(topographies)
    centres = fits.argmax(axis=0)
    misfit = 1 - float(np.median(fits.max(axis=0)))
    rough = misfit > ROUGH_MISFIT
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
    return shape_nodes(patches, whitener, topographies, variances, centres, rough), misfit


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

"""Learn the sources of ongoing activity from the data, and tell cortex from the rest."""

from dataclasses import dataclass

import numpy as np
from mne.utils import logger

from ..timeseries import (
    Pieces,
    choose_order,
    fewest_links,
    find_band,
    flatten,
    lagged_directions,
    usual_top,
    window_moment,
)
from ._dipoles import ROUGH_MISFIT, Scanner, most_dipolar
from ._separate import separate
from ._traits import Traits

_MAX_COMPONENTS = 64  # bounds the cost of the separation
_SAMPLES_PER_WEIGHT = 3  # the filters of n components have n² weights
_FEWEST_SAMPLES = 300  # independent ones; with fewer, nothing is separated
_FAINTEST_DIRECTION = 0.02  # of the strongest's coupling; an imperfect filter leaves this much
_MAX_GUESTS = 4  # components that the link tests condition on, each of which costs them power
_SHARPENING_ORDER = 12  # the most lags in the search for the fewest links, which bounds its cost
_WIDEST_LEAK = 0.6  # caps the prior's spread on how much of one source another may hold
_FEW_TO_RESTART = 6  # among so few mixed sources, random starts find the sparsest unmixing
_N_STARTS = 6  # of that search
_N_BAND_DIRECTIONS = 20  # the strongest, in which the filters' band is measured
_LEAK_PER_MISFIT = 5  # the prior's variance on leakage, over the forward's misfit


@dataclass(frozen=True, eq=False)
class Components:
    """Separated components in a recording's space, and what each of them is.

    Attributes
    ----------
    patterns : array, shape (r, n)
        Their topographies.
    filters : array, shape (n, r)
        Give their series.
    cortical : array of int
        Those that become nodes, strongest first.
    foreign : array of int
        Those that stand out, but that no cortical patch explains; strongest first.
    artefacts : array of int
        The foreign ones that eyes, muscle or a single channel explain.
    guests : array of int
        The other components that are most coupled with the nodes.
    misfit : float
        The share of a node's topography that its dipole typically misses.
    """

    patterns: np.ndarray
    filters: np.ndarray
    cortical: np.ndarray
    foreign: np.ndarray
    artefacts: np.ndarray
    guests: np.ndarray
    misfit: float

    @classmethod
    def none(cls, rank: int) -> "Components":
        """Return no components."""
        nobody = np.zeros(0, int)
        return cls(np.zeros((rank, 0)), np.zeros((0, rank)), nobody, nobody, nobody, nobody, 0.0)


def find_components(
    pieces: Pieces,
    scanner: Scanner,
    filters: np.ndarray,
    n_loud: int,
    noise: np.ndarray,
    limit: int,
) -> Components:
    """Separate the leading rows of ``filters`` (r, r), and keep up to ``limit`` cortical sources.

    The first ``n_loud`` rows are known to hold sources. ``noise`` (r,) is the share of each row's
    power that a given noise may hold, and a component with no more than that is no source.
    """
    band = find_band(pieces.through(filters[:_N_BAND_DIRECTIONS]))
    band = (band[0], usual_top(pieces, band))
    n_samples = pieces.values[:, 0].size * 2 * (band[1] - band[0]) / pieces.sfreq
    size = max(n_loud, int(np.sqrt(n_samples / _SAMPLES_PER_WEIGHT)))
    size = min(size, len(filters), _MAX_COMPONENTS)
    if n_samples < _FEWEST_SAMPLES:
        return Components.none(len(filters))
    logger.info(f"    Separating {size} components, up to {band[1]:.3g} Hz")
    flat = flatten(pieces.through(filters[:size]), band[1])
    unmixing = separate(flat, band)
    strongest = pieces.through(filters[:size])
    fields = np.linalg.inv(filters)[:, :size]

    def judge(freed: np.ndarray) -> tuple[np.ndarray, Traits]:
        patterns = fields @ np.linalg.inv(unmixing)
        # With more loud directions than nodes, the stated noise lacks the brain's own background.
        loud = np.sum(unmixing[:, :n_loud] ** 2, axis=1) > 0.5 * np.sum(unmixing**2, axis=1)
        loud &= n_loud <= limit
        is_noise = unmixing**2 @ (1 - noise[:size]) <= 0
        series = flat.through(unmixing), strongest.through(unmixing)
        return patterns, Traits.of(
            *series, band, n_samples, scanner, patterns, loud, is_noise, freed
        )

    patterns, traits = judge(np.zeros(0, int))
    if len(freed := _shed_noise(unmixing, flat, band, traits)):
        patterns, traits = judge(freed)
    flat = flat.through(unmixing)

    turn, misfit = most_dipolar(scanner, patterns, traits.doubt, traits.movable)
    cortical = traits.cortical(scanner.fits(patterns @ turn).max(axis=0))
    if len(cortical) < len(traits.movable):
        turn, misfit = most_dipolar(scanner, patterns, traits.doubt, cortical)
    mixed = cortical[traits.mixed[cortical]]
    if len(mixed) > 1:
        series = flat.through(np.linalg.inv(turn)[mixed])
        turn[:, mixed] @= _sharpen(series, scanner, patterns @ turn[:, mixed], misfit)

    patterns, filters = patterns @ turn, np.linalg.solve(turn, unmixing @ filters[:size])
    power = np.mean((filters @ pieces.values) ** 2, axis=(0, 2))
    ranked = np.argsort(-power * np.sum((scanner.metric @ patterns) ** 2, axis=0), kind="stable")
    foreign = ranked[traits.notable[ranked] & ~np.isin(ranked, cortical)]
    cortical = ranked[np.isin(ranked, cortical)][:limit]
    reach = traits.coupling[:, cortical].max(axis=1, initial=0)
    reach[cortical] = 0
    guests = np.argsort(-reach, kind="stable")[: min(_MAX_GUESTS, np.count_nonzero(reach))]
    artefacts = foreign[traits.artefact[foreign]]
    return Components(patterns, filters, cortical, foreign, artefacts, guests, misfit)


def _shed_noise(
    unmixing: np.ndarray, flat: Pieces, band: tuple[float, float], traits: Traits
) -> np.ndarray:
    """Gather the mixed components' coupling into as few as hold it; return those freed.

    No filters make linked sources independent, and in trying the separation spreads them over
    components of the background. ``unmixing`` is changed in place.
    """
    mixed = np.flatnonzero(traits.mixed & traits.coupling.any(axis=1) & ~traits.artefact)
    if len(mixed) < 3:
        return mixed[:0]
    filters, lagged = lagged_directions(flat.through(unmixing[mixed]), band)
    # Chance scatters the values around zero, so the lowest shows how far it goes.
    freed = mixed[lagged < max(_FAINTEST_DIRECTION * lagged[0], -1.5 * lagged[-1])]
    if len(freed):
        gathered = filters @ unmixing[mixed]
        unmixing[mixed] = gathered / flat.through(gathered).values.std(axis=(0, 2))[:, np.newaxis]
    return freed


def _sharpen(flat: Pieces, scanner: Scanner, patterns: np.ndarray, misfit: float) -> np.ndarray:
    """Return the mixing that leaves the fewest links, as far as the forward's misfit allows."""
    size, scale = flat.values.shape[1], flat.values.std(axis=(0, 2))
    values = flat.values / scale[:, np.newaxis]
    moment = window_moment(values, min(choose_order(values, flat.sfreq), _SHARPENING_ORDER))
    sizes = np.linalg.norm(scanner.metric @ patterns, axis=0) * scale
    leak_sd = np.minimum(
        np.sqrt(_LEAK_PER_MISFIT * misfit) * sizes / sizes[:, np.newaxis], _WIDEST_LEAK
    )
    n_starts = _N_STARTS if size <= _FEW_TO_RESTART and misfit > ROUGH_MISFIT else 1
    mixing = np.linalg.inv(fewest_links(moment, leak_sd, n_starts) / scale)
    before, after = (1 - scanner.fits(p).max(axis=0).mean() for p in (patterns, patterns @ mixing))
    return mixing if after < 2 * before else np.eye(size)

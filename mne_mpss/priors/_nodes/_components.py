"""Learn the sources of ongoing activity from the data, and tell cortex from the rest."""

from dataclasses import dataclass

import numpy as np
from mne.utils import logger

from ...prepare import CLOSE_FIT, GOOD_FIT, Scanner
from ...stats import Pieces, find_band, lagged_directions, measure_coupling, prewhiten, usual_top
from ._artefacts import name_artefacts
from ._dipoles import most_dipolar
from ._separate import band_powers, separate

NOT_DIPOLAR = "no dipole fits"
_MAX_COMPONENTS = 64  # bounds the cost of the separation
_SAMPLES_PER_WEIGHT = 6  # the filters of n components have n² weights
_FEWEST_SAMPLES = 300  # independent ones; with fewer, nothing is separated
_PARTNER_ALPHA = 0.02  # the chance that any pair seems coupled when none is
_FAINTEST_LAG = 0.02  # of the most lagged direction's coupling; an imperfect filter leaves this
_N_ALIKE = 6  # a component whose spectrum is like that of so many others is background
_DISTINCT = 40.0  # times the contrast of chance, which the separation itself inflates about tenfold
# The prior variance on how much of one component another holds, times the square of their number:
# among all that may be cortex, and among those with a lagged partner, which are surely mixed.
_MIXING_OF_CANDIDATES = 0.5
_MIXING_OF_PARTNERS = 4.0


@dataclass(frozen=True, eq=False)
class Components:
    """The separated components that stand out, strongest first.

    Attributes
    ----------
    patterns : array, shape (r, n)
        Their topographies in a recording's space.
    filters : array, shape (n, r)
        Give their series.
    reasons : array of str, shape (n,)
        Why each is not cortex; empty for those that are.
    """

    patterns: np.ndarray
    filters: np.ndarray
    reasons: np.ndarray

    @classmethod
    def none(cls, rank: int) -> "Components":
        """Return no components."""
        return cls(np.zeros((rank, 0)), np.zeros((0, rank)), np.zeros(0, object))

    def __len__(self) -> int:
        return len(self.reasons)

    def __getitem__(self, which: np.ndarray | slice) -> "Components":
        return Components(self.patterns[:, which], self.filters[which], self.reasons[which])

    def __add__(self, other: "Components") -> "Components":
        return Components(
            np.hstack([self.patterns, other.patterns]),
            np.vstack([self.filters, other.filters]),
            np.r_[self.reasons, other.reasons],
        )


def find_components(
    pieces: Pieces, scanner: Scanner, principal: np.ndarray, excess: np.ndarray
) -> Components:
    """Separate the leading rows of ``principal`` (r, r), and rotate the result towards dipoles.

    ``excess`` (r, r) is the covariance less what a given noise may hold, and a component with none
    of it is a source only as the partner of one that has some.
    """
    band = find_band(pieces.through(principal[:_MAX_COMPONENTS]))
    band = (band[0], usual_top(pieces, band))
    n_samples = pieces.values[:, 0].size * 2 * (band[1] - band[0]) / pieces.sfreq
    if n_samples < _FEWEST_SAMPLES:
        return Components.none(len(principal))
    size = min(int(np.sqrt(n_samples / _SAMPLES_PER_WEIGHT)), len(principal), _MAX_COMPONENTS)
    logger.info(f"    Separating {size} components, up to {band[1]:.3g} Hz")
    strongest = pieces.through(principal[:size])
    flat = prewhiten(strongest, band[1])
    unmixing, partners = _gather_lagged(flat, separate(flat, band), band)
    flat, patterns = flat.through(unmixing), np.linalg.inv(principal)[:, :size]
    patterns = patterns @ np.linalg.inv(unmixing)

    # Select: a source has a spectrum of its own, or a lagged partner.
    spectra = band_powers(flat, band)
    ratios = (1 / spectra) @ spectra.T / spectra.shape[1]
    contrast = n_samples * (ratios * ratios.T - 1).clip(1e-3)
    distinctness = np.sort(contrast, axis=1)[:, min(_N_ALIKE, size - 1)] / spectra.shape[1]
    filters = unmixing @ principal[:size]
    partnered, is_loud = partners.any(axis=1), np.sum(filters @ excess * filters, axis=1) > 0
    stands_out = (partnered | (distinctness > _DISTINCT)) & (is_loud | partners @ is_loud)
    reasons = name_artefacts(scanner, patterns, strongest.through(unmixing), band)
    candidates = stands_out & (reasons == "")

    # Rotate, as far as the separation left the components open.
    variances = 1 / contrast
    for share, group in ((_MIXING_OF_CANDIDATES, candidates), (_MIXING_OF_PARTNERS, partnered)):
        variances += share * np.outer(group, group) / max(group.sum(), 1) ** 2
    # A mixture of linked sources can pass for an artefact until it is rotated.
    tried = candidates | (stands_out & partnered)
    rotation = most_dipolar(scanner, patterns, variances, np.flatnonzero(tried))
    fit = scanner.fits(patterns @ rotation).max(axis=0)
    reasons[(fit > CLOSE_FIT) & (reasons != "eyes")] = ""
    # The more there are to choose from, the more easily a dipole fits one by chance.
    least_fit = min(GOOD_FIT, 1 - max(stands_out.sum(), 4) ** -0.5)
    reasons[candidates & (fit < least_fit)] = NOT_DIPOLAR
    if (cortical := tried & (reasons == "")).sum() < tried.sum():
        rotation = most_dipolar(scanner, patterns, variances, np.flatnonzero(cortical))

    patterns, filters = patterns @ rotation, np.linalg.solve(rotation, filters)
    power = np.mean(pieces.through(filters).values ** 2, axis=(0, 2))
    ranked = np.argsort(-power * np.sum((scanner.metric @ patterns) ** 2, axis=0), kind="stable")
    return Components(patterns, filters, reasons)[ranked[stands_out[ranked]]]


def _gather_lagged(
    flat: Pieces, unmixing: np.ndarray, band: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Gather the coupling into as few components as hold it; return the filters and the partners.

    No filters make linked sources independent, and in trying the separation spreads them over
    components of the background. The directions of most imaginary coherency (Ewald et al. 2012)
    span the sources alone, so they and the rest are separated apart. Where most components are
    coupled, as in minutes of real EEG, there is no such background.
    """

    def partners_after(filters: np.ndarray) -> np.ndarray:
        p_value = measure_coupling(flat.through(filters), band).p_value
        return p_value < 2 * _PARTNER_ALPHA / p_value.size

    partners = partners_after(unmixing)
    mixed = np.flatnonzero(partners.any(axis=1))
    if not 2 < len(mixed) <= len(unmixing) / 2:
        return unmixing, partners
    rows, lagged = lagged_directions(flat.through(unmixing[mixed]), band)
    # Chance scatters the values around zero, so the lowest shows how far it goes.
    count = max(2, np.sum(lagged > max(_FAINTEST_LAG * lagged[0], -1.5 * lagged[-1])))
    if count == len(mixed):
        return unmixing, partners
    rows, unmixing = rows @ unmixing[mixed], unmixing.copy()
    for part in np.split(rows, [count]):
        part[:] = separate(flat.through(part), band) @ part
    unmixing[mixed] = rows / flat.through(rows).values.std(axis=(0, 2))[:, np.newaxis]
    partners = partners_after(unmixing)
    partners[mixed[count:]] = partners[:, mixed[count:]] = False
    return unmixing, partners

"""Judge separated components: which stand out, which are mixed, and which are not cortex."""

from dataclasses import dataclass

import numpy as np

from ..timeseries import Pieces, measure_coupling
from ._dipoles import Scanner
from ._separate import band_powers

_PARTNER_ALPHA = 0.02  # the chance that any pair seems coupled when none is
_FAINTEST_PARTNER = 0.02  # of the strongest coupling, below which it may be that one's leakage
# In real EEG nearly all is coupled, up to about this mean squared imaginary coherency. Turning
# such components made them recur less between recordings.
_USUAL_COUPLING = 0.15
_N_ALIKE = 6  # a component whose spectrum is like that of so many others is background
_DISTINCT = 25.0  # times the contrast of chance, which the separation itself inflates about tenfold
_FEW = 16  # among no more sources, a mixture seldom fits a dipole by chance
# Shares of a topography that a dipole explains: the least for cortex, enough without the turn,
# and enough where only the turn made the fit.
_POOR_FIT, _GOOD_FIT, _CLOSE_FIT = 0.7, 0.8, 0.95
_LEAST_FIT = 0.55  # for a linked source, whose loss would cost links; a folded patch is no dipole
_WANTED = 4  # among many components, the bar for a good fit drops until this many pass
_SHARP_FIELD = 0.3  # share of a topography on a single channel, from which it may be muscle
_FLAT_SPECTRUM = 0.3  # the band's top third over its lowest; cortex falls by ten times or more
_EYES_BELOW, _EYES_SHARE = 5.0, 0.6  # Hz, and the share of their power that lies below
_MUSCLE_FROM = 25.0  # Hz; a band must reach above this for its slope to tell of muscle
# How much of one component another may hold, as a variance: in proportion to their coupling where
# their spectra are alike, freely where it is strong, and more the fewer there are.
_BY_COUPLING, _BY_STRONG_COUPLING, _BY_CANDIDATES, _BY_PARTNERED = 0.2, 100.0, 0.5, 4.0
_COUPLED_P = 0.01  # a coupling that is less clear counts as none


@dataclass(frozen=True, eq=False)
class Traits:
    """What the data say of n components, before the forward turns them.

    Attributes
    ----------
    notable : array of bool, shape (n,)
        It is loud, has a spectrum of its own, or has a lagged partner.
    artefact : array of bool, shape (n,)
        The eyes, muscle or one channel explain it.
    mixed : array of bool, shape (n,)
        It is surely made of sources, which the separation need not have parted.
    movable : array of int
        Those that may be cortex.
    fit : array, shape (n,)
        The share of its topography that the best dipole explains.
    coupling : array, shape (n, n)
        The strength of the lagged relation between partners, and otherwise 0.
    doubt : array, shape (n, n)
        The variance of the share of one component that the source behind another may hold.
    """

    notable: np.ndarray
    artefact: np.ndarray
    mixed: np.ndarray
    movable: np.ndarray
    fit: np.ndarray
    coupling: np.ndarray
    doubt: np.ndarray

    @classmethod
    def of(
        cls,
        flat: Pieces,
        unflattened: Pieces,
        band: tuple[float, float],
        n_samples: float,
        scanner: Scanner,
        patterns: np.ndarray,
        loud: np.ndarray,
        is_noise: np.ndarray,
        freed: np.ndarray,
    ) -> "Traits":
        """Judge series with their patterns (r, n); ``loud`` ones far exceed the noise.

        ``is_noise`` marks those that a given noise holds, and the ``freed`` have no partner.
        """
        spectra = band_powers(flat, band)
        ratios = (1 / spectra) @ spectra.T / spectra.shape[1]
        contrast = (ratios * ratios.T - 1).clip(1e-3)
        distinctness = np.sort(contrast, axis=1)[:, min(_N_ALIKE, len(loud) - 1)]
        measured = measure_coupling(flat, band)
        # The error rate is shared out by distinctness, which is blind to the signs under test.
        weights = (3 + np.argsort(np.argsort(-distinctness))) ** -1.5
        weights /= weights.sum()
        partners = measured.p_value < 2 * _PARTNER_ALPHA * np.outer(weights, weights)
        partners[freed] = partners[:, freed] = False
        strength = measured.strength * (measured.p_value < _COUPLED_P)
        coupling = strength * partners * (strength > _FAINTEST_PARTNER * strength.max())

        fit = scanner.fits(patterns).max(axis=0)
        artefact = _is_artefact(scanner, patterns, fit, band_powers(unflattened, band), band)
        notable = loud | coupling.any(axis=1)
        notable |= distinctness > _DISTINCT * spectra.shape[1] / n_samples
        notable &= ~is_noise
        # Loud sources come mixed, and a mixture can pass for an artefact until it is turned.
        candidate, partnered = notable & (~artefact | loud), partners.any(axis=1)
        linked = (coupling * candidate).max(axis=1)
        usual = 0 if partnered.sum() <= _FEW else _USUAL_COUPLING
        mixed = loud | (linked > usual)
        promising = loud | (fit > _POOR_FIT) | (linked > 0) | (candidate.sum() <= _FEW)

        doubt = (1 / n_samples + _BY_COUPLING * strength) / contrast
        doubt += _BY_STRONG_COUPLING * (strength - usual).clip(0) ** 2
        for share, group in ((_BY_CANDIDATES, candidate), (_BY_PARTNERED, partnered)):
            doubt += share * np.outer(group, group) / max(group.sum(), 1) ** 2
        movable = np.flatnonzero(candidate & promising)
        return cls(notable, artefact, mixed, movable, fit, coupling, doubt)

    def cortical(self, turned_fit: np.ndarray) -> np.ndarray:
        """Return the components that are cortex, given their fits (n,) after the turn.

        Some mixture fits a dipole anywhere, so a fit that only the turn made must be close.
        """
        # In a poor recording or head few components fit well, and then the best will have to do.
        best = np.sort(self.fit[self.movable])[-_WANTED:]
        good = min(_GOOD_FIT, best.min(initial=1)) if self.notable.sum() > _FEW else _GOOD_FIT
        fits = self.fit >= max(good, _POOR_FIT)
        fits |= turned_fit > np.select(
            [self.mixed & self.coupling.any(axis=1), self.mixed],
            [_LEAST_FIT, _POOR_FIT],
            _CLOSE_FIT,
        )
        fits &= ~self.artefact | (turned_fit > _CLOSE_FIT)
        return self.movable[fits[self.movable]]


def _is_artefact(
    scanner: Scanner,
    patterns: np.ndarray,
    fit: np.ndarray,
    spectra: np.ndarray,
    band: tuple[float, float],
) -> np.ndarray:
    """Mark what the eyes or one channel explain better than cortex does, and muscle.

    Muscle has a sharp field, and a spectrum that hardly falls.
    """
    eyes, channel = (
        scanner.fits(patterns, f).max(axis=0) for f in (scanner.eyes, scanner.channels)
    )
    third = max(1, spectra.shape[1] // 3)
    is_fast = spectra[:, -third:].mean(axis=1) > _FLAT_SPECTRUM * spectra[:, :third].mean(axis=1)
    is_fast &= 2 * band[0] < _MUSCLE_FROM < band[1]
    muscle = is_fast & (channel > _SHARP_FIELD) & (fit < _CLOSE_FIT)
    # The frontal poles give fields much like the eyes', but not so slow a spectrum.
    is_low = np.linspace(*band, spectra.shape[1], endpoint=False) < _EYES_BELOW
    eyes *= ~is_low.any() | (spectra @ is_low > _EYES_SHARE * spectra.sum(axis=1))
    return muscle | (np.maximum(eyes, channel) > np.maximum(fit, _POOR_FIT))

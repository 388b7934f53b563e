"""The multivariate interaction measure (Ewald et al. 2012): squared imaginary coherency.

It is taken at each frequency and then averaged over a band, within which the imaginary part may
change its sign. Series are (piece, region, component, time), and ``edges`` (band, 2) in Hz.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import fft

from ._bands import band_shares, taper
from ._signals import Series, batches


def interaction(
    series: Series, sfreq: float, edges: np.ndarray, summed: bool = False
) -> np.ndarray:
    """Return the measure (band, region, region), or that of 0.3.0's ``summed`` cross-spectra."""
    parts, shares = _whitened(series, sfreq, edges, summed)
    coherency = sum(np.array([_coherency(each) for each in white]) for white in parts)
    squares = np.tensordot(shares, list(map(_squares, np.asarray(coherency))), 1)
    return (squares + squares.mT) / 2


def debiased_interaction(
    series: Series, kept: np.ndarray, sfreq: float, edges: np.ndarray
) -> np.ndarray:
    """Return the measure (band, pair) without each piece's product with itself.

    Those make it larger in shorter recordings (Vinck et al. 2011). The pieces have been weighted
    by the root of ``kept``.
    """
    parts, shares = _whitened(series, sfreq, edges)
    coherency = own = np.float32(0)
    for white in parts:
        coherency += np.array([_coherency(each) for each in white])
        left, right = _own_factors(white)
        own += np.tensordot(shares, np.sum(left @ right.mT, axis=1), 1)
    squares = np.tensordot(shares, list(map(_squares, np.asarray(coherency))), 1)
    return _pairs(squares - own) / (1 - np.sum((kept / kept.sum()) ** 2))


def interaction_scores(
    series: Series, kept: np.ndarray, sfreq: float, edges: np.ndarray
) -> np.ndarray:
    """Return jackknife pseudo-values (band, piece, pair), to first order and times the weights.

    Their mean is the debiased measure. A piece raises it by agreeing with the other pieces, and
    lowers it by adding power to either region.
    """
    parts, shares = _whitened(series, sfreq, edges)
    white = np.concatenate(list(parts), axis=-1)
    _, n_regions, size, n_pieces = white.shape
    sums = np.zeros((len(edges), n_regions, n_regions, n_pieces), np.float32)
    for spectra, share in zip(white, shares.T, strict=True):
        total, real, imag = _coherency(spectra), spectra.real.copy(), spectra.imag.copy()
        mixed = total.reshape(n_regions, size, -1).mT @ imag
        half = 2 * np.einsum("ijcp,jcp->ijp", mixed.reshape(n_regions, *real.shape), real)
        diluted = np.einsum("iajc,ibjc->ijab", total, total).reshape(n_regions, n_regions, -1)
        powers = (spectra[:, :, np.newaxis] * spectra[:, np.newaxis].conj()).real
        half -= diluted @ powers.reshape(n_regions, size**2, -1).copy()
        for band in np.flatnonzero(share):
            sums[band] += np.float32(share[band]) * half
    left, right = (each.transpose(3, 2, 0, 1) for each in _own_factors(white))
    influences = []
    for half, share in zip(sums.transpose(0, 3, 1, 2), shares.astype(np.float32), strict=True):
        own = left[:, :, share > 0] * share[share > 0, np.newaxis]
        own = own.reshape(n_pieces, n_regions, -1)
        own = own @ right[:, :, share > 0].reshape(own.shape).mT
        influences.append(_pairs(half + half.mT - 2 * own))
    scores = np.array(influences, float) * n_pieces
    shift = debiased_interaction(series, kept, sfreq, edges) - scores.mean(axis=1)
    return scores + (kept / kept.mean())[:, np.newaxis] * shift[:, np.newaxis]


def _whitened(
    series: Series, sfreq: float, edges: np.ndarray, summed: bool = False
) -> tuple[Iterator[np.ndarray], np.ndarray]:
    """Return batches of spectra (frequency, region, component, piece), white within a region.

    Return also the share (band, frequency) that each frequency has in each band's mean.
    """
    size, n_times = series.shape[2:]
    shares = band_shares(edges, n_times, sfreq)
    used = shares.any(axis=0)
    shares, parts = shares[:, used], batches(series)
    roots = np.sqrt(shares, dtype=np.float32)[..., np.newaxis, np.newaxis, np.newaxis]

    @lru_cache(maxsize=1)  # most recordings are one batch
    def spectra(part: int) -> np.ndarray:
        found = fft.rfft(series[parts[part]] * taper(n_times))[..., used]
        found = found.transpose(3, 1, 2, 0).copy()
        return np.concatenate((roots * found).swapaxes(0, 1), -1) if summed else found

    if summed:
        shares = np.eye(len(edges))
    products = [(each @ each.conj().mT).real for each in map(spectra, range(len(parts)))]
    own = np.sum(products, axis=0, dtype=float)
    own += (1e-9 * own.max(axis=(1, 2, 3), keepdims=True) + 1e-30) * np.eye(size)
    whitener = np.linalg.inv(np.linalg.cholesky(own)).astype(np.float32)
    white = (whitener @ spectra(part) for part in range(len(parts)))
    return white, shares / shares.sum(axis=1, keepdims=True)


def _coherency(spectra: np.ndarray) -> np.ndarray:
    """Return one frequency's imaginary coherency (region, component, region, component)."""
    rows = spectra.reshape(-1, spectra.shape[2])
    products = rows.imag.copy() @ rows.real.copy().T
    return (products - products.T).reshape(2 * spectra.shape[:2])


def _squares(coherency: np.ndarray) -> np.ndarray:
    return np.einsum("iajc,iajc->ij", coherency, coherency, dtype=float)


def _own_factors(white: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return two arrays (frequency, term, region, piece) that give a piece's product with itself.

    For two regions, it is the sum over the terms of one's first times the other's second.
    """
    real, imag = white.real, white.imag
    of_real, of_imag, mixed = (np.sum(each, axis=2) for each in (real**2, imag**2, real * imag))
    return np.stack([of_imag, of_real, -2 * mixed], 1), np.stack([of_real, of_imag, mixed], 1)


def _pairs(matrices: np.ndarray) -> np.ndarray:
    return matrices[..., *np.triu_indices(matrices.shape[-1], 1)]

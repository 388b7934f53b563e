"""The multivariate interaction measure (Ewald et al. 2012): squared imaginary coherency.

Series are (piece, region, component, time), and ``edges`` (band, 2) in Hz.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from ._bands import band_shares, taper

_PIECES_AT_ONCE = 16


def interaction(series: np.ndarray, sfreq: float, edges: np.ndarray) -> np.ndarray:
    """Return the measure, shape (band, region, region)."""
    squares = np.array(
        [
            np.sum(_coherency(white).astype(float) ** 2, axis=(1, 3))
            for white in _whitened_bands(series, sfreq, edges)
        ]
    )
    return (squares + squares.mT) / 2


def debiased_interaction(
    series: np.ndarray, kept: np.ndarray, sfreq: float, edges: np.ndarray
) -> np.ndarray:
    """Return the measure (band, pair) without each piece's product with itself.

    Those make it larger in shorter recordings (Vinck et al. 2011). The pieces have been weighted
    by the root of ``kept``.
    """
    found = []
    for white in _whitened_bands(series, sfreq, edges):
        squares = _coherency(white).astype(float) ** 2
        for _, products in _piece_products(white):
            squares -= np.einsum("p...,p...->...", products, products)
        found.append(_pairs(squares.sum(axis=(1, 3))))
    return np.array(found) / (1 - np.sum((kept / kept.sum()) ** 2))


def interaction_scores(
    series: np.ndarray, kept: np.ndarray, sfreq: float, edges: np.ndarray
) -> np.ndarray:
    """Return jackknife pseudo-values (band, piece, pair), to first order and times the weights.

    Their mean is the debiased measure. A piece raises it by agreeing with the other pieces, and
    lowers it by adding power to either region.
    """
    influences = []
    for white in _whitened_bands(series, sfreq, edges):
        total = _coherency(white)
        diluted, parts = np.einsum("iajc,ibjc->iabj", total, total), []
        for some, products in _piece_products(white):
            agreement = np.einsum("piajc,piajc->pij", products, total - products)
            power = np.einsum("piab,iabj->pij", (some @ some.conj().mT).real, diluted)
            parts.append(_pairs(2 * agreement - power - power.mT))
        influences.append(np.concatenate(parts))
    scores = np.array(influences, float) * len(series)
    shift = debiased_interaction(series, kept, sfreq, edges) - scores.mean(axis=1)
    return scores + (kept / kept.mean())[:, np.newaxis] * shift[:, np.newaxis]


def _whitened_bands(series: np.ndarray, sfreq: float, edges: np.ndarray) -> Iterator[np.ndarray]:
    """Yield each band's (region, component, piece, frequency), of unit covariance in a region."""
    n_pieces, n_regions, size, n_times = series.shape
    spectra = fft.rfft(series * taper(n_times)).transpose(1, 2, 0, 3)
    for share in band_shares(edges, n_times, sfreq).astype(np.float32):
        rows = (spectra[..., share > 0] * np.sqrt(share[share > 0])).reshape(n_regions, size, -1)
        own = (rows @ rows.conj().mT).real.astype(float)
        own += 1e-9 * own.max() * np.eye(size)
        whitener = np.linalg.inv(np.linalg.cholesky(own)).astype(np.float32)
        yield (whitener @ rows).reshape(n_regions, size, n_pieces, -1)


def _coherency(white: np.ndarray) -> np.ndarray:
    """Return the imaginary coherency (region, component, region, component)."""
    return _imaginary_products(white.reshape(*white.shape[:2], -1))


def _piece_products(white: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield a few pieces' spectra at a time, and each one's part of the imaginary coherency."""
    for start in range(0, white.shape[2], _PIECES_AT_ONCE):
        some = white[:, :, start : start + _PIECES_AT_ONCE].transpose(2, 0, 1, 3)
        yield some, _imaginary_products(some)


def _imaginary_products(spectra: np.ndarray) -> np.ndarray:
    """Sum (..., region, component, sample) into (..., region, component, region, component)."""
    rows = spectra.reshape(*spectra.shape[:-3], -1, spectra.shape[-1])
    products = rows.imag.copy() @ rows.real.copy().mT
    return (products - products.mT).reshape(*spectra.shape[:-1], *spectra.shape[-3:-1])


def _pairs(matrices: np.ndarray) -> np.ndarray:
    return matrices[..., *np.triu_indices(matrices.shape[-1], 1)]

"""Place each node on the cortex and give it its shape."""

import numpy as np
from scipy.optimize import lsq_linear

from ._activity import Activity
from ._patches import WIDTHS, Patches, unit_columns
from ._topography import measure_topographies, source_spacing

_SEARCH_RADIUS = 0.025
_MAX_CENTRES = 60
_MAX_RADIUS = 0.024
_N_DIRECTIONS = 30
_ROUGHNESS = 0.6
_MODEL_ERROR = 0.05
_N_ROUNDS = 2


def locate(patches: Patches, activity: Activity, chosen: list[int]) -> np.ndarray:
    """Refine the chosen patches into currents (source, node), each with one clear peak.

    A source between grid points faces another way than they do, so the patch that fits best
    is often the one that faces the right way, at the wrong place. Letting each candidate's
    dipoles vary makes the place count for more than the direction.
    """
    gain = activity.whitener @ patches.gain
    currents = patches.shapes[:, chosen].toarray()
    centres = np.array(chosen) % gain.shape[1]
    spacing = source_spacing(patches.positions)
    for _ in range(_N_ROUNDS):
        measured = measure_topographies(activity, unit_columns(gain @ currents))
        for node in range(len(chosen)):
            others = np.linalg.qr(np.delete(measured.topographies, node, axis=1))[0]
            centres[node], currents[:, node] = _locate_one(
                patches,
                gain,
                others,
                measured.topographies[:, node],
                measured.variance[node],
                centres[node],
                spacing,
            )
    return currents


def _locate_one(
    patches: Patches,
    gain: np.ndarray,
    others: np.ndarray,
    topography: np.ndarray,
    variance: float,
    centre: int,
    spacing: float,
) -> tuple[int, np.ndarray]:
    positions = patches.positions
    distance = np.linalg.norm(positions - positions[centre], axis=1)
    region = np.flatnonzero(distance < _SEARCH_RADIUS + _MAX_RADIUS)
    centres = np.flatnonzero(distance < _SEARCH_RADIUS)
    centres = centres[np.argsort(distance[centres], kind="stable")]
    centres = centres[:: -(-len(centres) // _MAX_CENTRES)]
    candidates = (centres + len(positions) * np.arange(len(WIDTHS))[:, np.newaxis]).ravel()

    fields = gain[:, region] - others @ (others.T @ gain[:, region])
    basis = np.linalg.eigh(fields @ fields.T)[1][:, -_N_DIRECTIONS:]
    topography = topography - others @ (others.T @ topography)
    fields, observed = basis.T @ fields, basis.T @ topography
    noise = variance + _MODEL_ERROR**2 * (topography @ topography) / len(observed)

    gaps = np.linalg.norm(positions[centres, np.newaxis] - positions[region], axis=2)
    reach = np.hypot(WIDTHS, 0.5 * spacing)[:, np.newaxis, np.newaxis]
    spreads = _ROUGHNESS * np.exp(-0.5 * (gaps / reach) ** 2).reshape(len(candidates), -1)
    shapes = patches.shapes[:, candidates][region].T.toarray()
    evidence, amplitudes = _evidence(fields, shapes, spreads, observed, noise)

    posterior = np.exp(evidence - evidence.max()).reshape(len(WIDTHS), -1)
    between = np.linalg.norm(positions[centres, np.newaxis] - positions[centres], axis=2)
    place = int(np.argmin(between @ posterior.sum(axis=0)))
    best = int(np.argmax(evidence[place :: len(centres)])) * len(centres) + place
    current = np.zeros(len(positions))
    current[region] = _shape(
        fields * amplitudes[best], shapes[best], spreads[best], gaps[place], observed, noise
    )
    return int(centres[place]), current


def _evidence(
    fields: np.ndarray, shapes: np.ndarray, spreads: np.ndarray, observed: np.ndarray, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """Log-evidence and best amplitude of each candidate: ``amplitude * (shape + spread * ε)``."""
    means = shapes @ fields.T
    size = len(fields)
    outer = (fields[:, np.newaxis] * fields).reshape(size**2, -1)
    values, vectors = np.linalg.eigh((spreads**2 @ outer.T).reshape(-1, size, size))
    values = values.clip(0)
    typical = np.sqrt(np.sum(means**2, axis=1) + values.sum(axis=1)).clip(1e-30)
    factors = np.geomspace(0.4, 2.5, 9)
    amplitudes = np.linalg.norm(observed) / typical[:, np.newaxis] * np.r_[factors, -factors]
    means, seen = np.einsum("cd,cde->ce", means, vectors), observed @ vectors
    errors = seen[:, np.newaxis] - amplitudes[..., np.newaxis] * means[:, np.newaxis]
    variances = amplitudes[..., np.newaxis] ** 2 * values[:, np.newaxis] + noise
    scores = -0.5 * np.sum(errors**2 / variances + np.log(variances), axis=2)
    best = scores.argmax(axis=1)
    return np.logaddexp.reduce(scores, axis=1), amplitudes[np.arange(len(best)), best]


def _shape(
    fields: np.ndarray,
    shape: np.ndarray,
    spread: np.ndarray,
    gaps: np.ndarray,
    observed: np.ndarray,
    noise: float,
) -> np.ndarray:
    """The most probable current of a candidate, among those that peak at its centre."""
    peak = int(gaps.argmin())
    free = (gaps < _MAX_RADIUS) & (spread > 0.01 * _ROUGHNESS)
    free[peak] = False
    current = np.zeros(len(shape))
    current[peak] = 1
    if free.any():
        ceiling = 0.95 * np.exp(-0.5 * (gaps[free] / _MAX_RADIUS) ** 2)
        system = np.vstack([fields[:, free] / np.sqrt(noise), np.diag(1 / spread[free])])
        wanted = np.r_[(observed - fields[:, peak]) / np.sqrt(noise), shape[free] / spread[free]]
        current[free] = lsq_linear(system, wanted, (-ceiling, ceiling), method="bvls").x
    return current

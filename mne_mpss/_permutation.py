"""Permutation tests, corrected by the largest statistic (Nichols and Holmes 2002)."""

from collections.abc import Iterator
from itertools import chain, combinations, product
from math import comb

import numpy as np

_TIE = 1e-9
_AT_ONCE = 256  # permutations


def paired_test(
    differences: np.ndarray, n_permutations: int, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Test (subject, link) differences by flipping each subject's sign. NaN is missing.

    Return the corrected p-values, and the least that this many subjects allow.
    """
    values = np.nan_to_num(differences)
    values = values[values.any(axis=1)]
    n_subjects = len(values)
    if 2**n_subjects <= n_permutations:
        signs = np.array(list(product([1.0, -1.0], repeat=n_subjects)))
    else:
        signs = rng.choice([1.0, -1.0], (n_permutations, n_subjects))
        signs[0] = 1
    # This rises with the t statistic, and needs no count of the subjects that have the link.
    scaled = _unit_columns(values)
    statistics = (np.abs(chunk.astype(scaled.dtype) @ scaled) for chunk in _chunks(signs))
    return _corrected(statistics), min(max(2 / 2**n_subjects, 1 / n_permutations), 1)


def unpaired_test(
    values: np.ndarray, in_first: np.ndarray, n_permutations: int, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Test (subject, link) values between two groups by exchanging subjects. NaN is missing.

    Return the corrected p-values, and the least that this many subjects allow.
    """
    n_subjects, n_first = len(values), int(in_first.sum())
    n_ways = comb(n_subjects, n_first)
    if n_ways <= n_permutations:
        ways = combinations(np.argsort(~in_first, kind="stable"), n_first)
        groups = np.array([np.isin(np.arange(n_subjects), way) for way in ways])
    else:
        groups = rng.permuted(np.tile(in_first, (n_permutations, 1)), axis=1)
        groups[0] = in_first
    present = np.isfinite(values)
    counts = np.maximum(present.sum(axis=0), 1)
    scaled = _unit_columns(np.nan_to_num(values - np.nansum(values, axis=0) / counts))

    def statistic(chunk: np.ndarray) -> np.ndarray:
        """Divide the first group's sum by its standard deviation over permutations."""
        first = chunk @ present
        variance = first * (counts - first) / (counts * np.maximum(counts - 1, 1))
        return np.abs(chunk @ scaled) / np.sqrt(np.where(variance > 0, variance, np.inf))

    least = (1 + (2 * n_first == n_subjects)) / n_ways
    return _corrected(map(statistic, _chunks(1.0 * groups))), max(least, 1 / n_permutations)


def t_statistic(values: np.ndarray) -> np.ndarray:
    """Return the mean over the first axis in units of its standard error, or 0 if it has none."""
    errors = values.std(axis=0, ddof=1, dtype=float) / np.sqrt(len(values))
    return values.mean(axis=0, dtype=float) / np.where(errors > 0, errors, np.inf)


def _unit_columns(values: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(values, axis=0)
    return values / np.where(norms > _TIE, norms, np.inf)


def _chunks(rows: np.ndarray) -> list[np.ndarray]:
    return [rows[start : start + _AT_ONCE] for start in range(0, len(rows), _AT_ONCE)]


def _corrected(statistics: Iterator[np.ndarray]) -> np.ndarray:
    """Rank each link's first statistic, the observed one, among the largest of each permutation."""
    first = next(statistics)
    largest = np.concatenate([chunk.max(axis=1, initial=0) for chunk in chain([first], statistics)])
    return np.mean(largest[:, np.newaxis] >= first[0] - _TIE, axis=0)

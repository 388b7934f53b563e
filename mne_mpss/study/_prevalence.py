"""The statistics of the group test, on arrays."""

from itertools import permutations

import numpy as np
from scipy import stats


def pool_by_label(
    p_value: np.ndarray, effect: np.ndarray, members: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Give each ordered pair of labels its best pair of nodes, with Bonferroni's correction.

    Both results are (target, source), and NaN on the diagonal and where a label has no node.
    """
    pooled_p, pooled_effect = np.full((2, len(members), len(members)), np.nan)
    for target, source in permutations(range(len(members)), 2):
        block = np.ix_(members[target], members[source])
        p_values, effects = p_value[block].ravel(), effect[block].ravel()
        if p_values.size:
            best = np.lexsort([-effects, p_values])[0]
            pooled_p[target, source] = np.minimum(p_values[best] * p_values.size, 1.0)
            pooled_effect[target, source] = effects[best]
    return pooled_p, pooled_effect


def prevalence_test(
    detected: np.ndarray, chance: float, alpha: float
) -> tuple[np.ndarray, np.ndarray]:
    """Test (subject, target, source) detections against "at most one subject has the link".

    Under that null one detection may be real, and each other comes with probability ``chance``.
    """
    off_diagonal = ~np.eye(detected.shape[1], dtype=bool)
    p_value = stats.binom.sf(detected.sum(axis=0) - 2, len(detected) - 1, chance)
    significant = np.zeros_like(off_diagonal)
    significant[off_diagonal] = stats.false_discovery_control(p_value[off_diagonal]) <= alpha
    return np.where(off_diagonal, p_value, np.nan), significant

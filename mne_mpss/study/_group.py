"""A group test of label-to-label links, with the subject as the unit."""

from functools import partial
from itertools import permutations

import mne
import numpy as np
from mne.utils import logger
from scipy import stats

from .._utils.checks import Verbose, check_number
from ..connectivity import without_halves
from ..model import check_n_jobs
from ._regions import Pooling, common_regions
from ._result import GroupLinks
from ._subjects import Models, Stored, by_subject, opened
from ._workers import map_subjects


@mne.verbose
def find_group_links(
    models: Models,
    labels: Pooling = None,
    *,
    alpha: float = 0.05,
    subject_alpha: float = 0.05,
    min_effect: float | None = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> GroupLinks:
    """Find the label-to-label links that more subjects show than chance allows.

    Each subject casts one vote per link, from its own link test. Without the link, a vote comes
    with a probability of at most ``subject_alpha``, so the count has a binomial test. One vote is
    discounted, so that no single subject makes a group link. Unlike a t-test of coefficients or
    effects, this needs no common polarity and no baseline. A significant link is present in
    several subjects, not necessarily in most: report ``n_detected``.

    Parameters
    ----------
    models : Study | dict | list
        One model, connectivity or saved file per subject, fitted to Epochs with the focal prior
        or with labels. The uniform prior has no link tests.
    labels : list of mne.Label | dict | "position" | None
        Pools each subject's nodes by the label that holds their peak, as focal fits need. A dict
        gives each subject's own labels, with the same names. "position" needs no atlas: it pools
        nodes that lie within about 4 cm of each other. None matches the nodes of fits to labels
        by name.
    alpha : float
        The false discovery rate over all ordered pairs of labels (Benjamini-Hochberg).
    subject_alpha : float
        A subject shows a link that is significant in its own test at this rate, with a p-value
        no higher.
    min_effect : float | None
        The deviance per sample that the subject's link must also exceed. Defaults to that of
        each subject's own test.
    n_jobs : int | None
        How many subjects are tested at once, through the active joblib back end.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    links : GroupLinks
        Decisions, p-values and counts, each of shape (target, source).
    """
    alpha = check_number("alpha", alpha, 0, 1, strict=True)
    subject_alpha = check_number("subject_alpha", subject_alpha, 0, 1, strict=True)
    min_effect = None if min_effect is None else check_number("min_effect", min_effect, 0)
    n_jobs = check_n_jobs(n_jobs)
    subjects = by_subject(models)
    regions = common_regions(subjects, labels)

    logger.info(f"Testing links among {len(regions.names)} regions in {len(subjects)} subjects")
    jobs = [(name, model, regions.members[name]) for name, model in subjects.items()]
    test = partial(_test_subject, alpha=subject_alpha, min_effect=min_effect)
    p_values, effects = np.stack(list(map_subjects(test, jobs, n_jobs)), axis=1)
    detected = p_values <= subject_alpha
    p_value, significant = prevalence_test(detected, subject_alpha, alpha)
    return GroupLinks(
        regions.names,
        list(subjects),
        significant,
        p_value,
        detected,
        effects,
        alpha,
        regions.positions,
    )


def _test_subject(
    job: tuple[str, Stored, list[np.ndarray]], alpha: float, min_effect: float | None
) -> tuple[np.ndarray, np.ndarray]:
    subject, model, members = job
    with opened(subject, model) as conn:
        links = without_halves(conn).find_links(alpha, min_effect=min_effect, n_jobs=1)
    return pool_by_label(np.where(links.significant, links.p_value, 1), links.effect, members)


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

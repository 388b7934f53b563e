"""Which links differ between two conditions or two groups, with the subject as the unit."""

from collections.abc import Mapping, Sequence

import mne
import numpy as np
from mne.utils import logger

from .._checks import Seed, Verbose, check_count, check_number
from .._options import check_n_jobs
from .._parallel import parallel_map
from .._warn import warn
from ._permutation import unpaired_test
from ._regions import Pooling, common_regions
from ._result import GroupDifferences
from ._subjects import Models, Stored, by_subject, opened


@mne.verbose
def compare_group_links(
    models: Models,
    labels: Pooling = None,
    *,
    groups: Mapping[str, Sequence[str]],
    alpha: float = 0.05,
    n_permutations: int = 10_000,
    n_jobs: int | None = None,
    rng: Seed = 0,
    verbose: Verbose = None,
) -> GroupDifferences:
    """Find the region-to-region links that differ between two conditions or two groups.

    Each subject gives one effect per link and condition: the mean over the pairs of its nodes in
    the two regions. The conditions are then exchanged within subjects, or the subjects between
    groups, and each link is ranked against the largest statistic of every permutation. A subject
    with no node in one of the two regions has no say in that link.

    Parameters
    ----------
    models : Study | dict | list
        One model, connectivity or saved file per subject, fitted to Epochs with the focal prior
        or with labels.
    labels : list of mne.Label | dict | "position" | None
        The regions, as in :func:`find_group_links`.
    groups : dict
        Two groups with the names of their subjects, as in
        ``{"patients": ["sub-01", ...], "controls": [...]}``. Subjects in neither are left out.
    alpha : float
        The chance that any link is reported where none differs (the family-wise error rate).
    n_permutations : int
        How many permutations are drawn. Where there are no more than that, all are used.
    n_jobs : int | None
        How many subjects are measured at once, through the active joblib back end.
    rng : int | numpy.random.Generator | None
        Seeds the permutations.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    differences : GroupDifferences
        Decisions, p-values and both mean effects, each of shape (target, source).
    """
    alpha = check_number("alpha", alpha, 0, 1, strict=True)
    n_permutations = check_count("n_permutations", n_permutations, 100)
    n_jobs, generator = check_n_jobs(n_jobs), np.random.default_rng(rng)
    sides, subjects = _check_groups(groups, by_subject(models))
    regions = common_regions(subjects, labels)

    n_regions = len(regions.names)
    logger.info(f"Comparing links among {n_regions} regions in {len(subjects)} subjects")
    jobs = [(name, model, regions.members[name]) for name, model in subjects.items()]
    effects = np.stack(list(parallel_map(_measure, jobs, n_jobs)), axis=1)
    # Effects are squared quantities; their roots keep one strong subject from ruling a test.
    roots = (np.sign(effects) * np.sqrt(np.abs(effects))).reshape(*effects.shape[:2], -1)
    in_first = np.arange(len(subjects)) < len(groups[sides[0]])
    p_value, least = unpaired_test(roots[0], in_first, n_permutations, generator)
    effects = np.where(np.array([in_first, ~in_first])[..., None, None], effects, np.nan)
    if least > alpha:
        warn(
            f"With so few subjects no p-value can fall below {least:.2g}, so no difference can be "
            "found. At alpha=0.05 that takes six subjects with links to compare, or four a group."
        )
    is_tested = np.isfinite(effects).any(axis=1).all(axis=0)
    p_value = np.where(is_tested, p_value.reshape(n_regions, n_regions), np.nan)
    return GroupDifferences(
        names=regions.names,
        positions=regions.positions,
        subjects=list(subjects),
        compared=sides,
        significant=p_value <= alpha,
        p_value=p_value,
        subject_effect=effects,
        alpha=alpha,
    )


def _check_groups(
    groups: Mapping[str, Sequence[str]], subjects: Mapping[str, Stored]
) -> tuple[tuple[str, str], dict[str, Stored]]:
    is_pair = isinstance(groups, Mapping) and len(groups) == 2
    if not is_pair or any(isinstance(each, str) for each in groups.values()):
        raise ValueError(
            'groups must name two groups and list their subjects, as in {"patients": ["sub-01", '
            f'...], "controls": [...]}}, got {groups!r:.80}.'
        )
    listed = [str(name) for members in groups.values() for name in members]
    if unknown := [name for name in listed if name not in subjects]:
        raise ValueError(
            f"groups lists {unknown[0]!r}, which has no model. There are models of "
            f"{', '.join(subjects)}."
        )
    if repeated := [name for name in listed if listed.count(name) > 1]:
        raise ValueError(f"groups lists {repeated[0]!r} twice. Put each subject in one group.")
    if min(map(len, groups.values())) < 2:
        raise ValueError("Each of the two groups needs at least two subjects.")
    if others := [name for name in subjects if name not in listed]:
        logger.info(f"Leaving out the subjects in neither group: {', '.join(others)}")
    first, second = groups
    return (first, second), {name: subjects[name] for name in listed}


def _measure(job: tuple[str, Stored, list[np.ndarray]]) -> np.ndarray:
    """Return a subject's effects between regions, shape (condition, target, source)."""
    subject, model, members = job
    with opened(subject, model) as conn:
        effects = conn.find_links(n_jobs=1).effect[np.newaxis]
    pooled = np.full((len(effects), len(members), len(members)), np.nan)
    for target, rows in enumerate(members):
        for source, columns in enumerate(members):
            if target != source and len(rows) and len(columns):
                pooled[:, target, source] = effects[:, rows][..., columns].mean(axis=(1, 2))
    return pooled

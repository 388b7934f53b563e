"""A group test of label-to-label links, with the subject as the unit."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np
from mne.utils import logger

from .._checks import check_number
from .._model import MPSS
from .._options import check_n_jobs
from .._parallel import parallel_map
from .._reading import read_lagged_connectivity
from ..connectivity import LaggedConnectivity
from ..connectivity._names import check_labels, containing_labels, number_repeats
from ..connectivity.links._find import MIN_EFFECT
from ._batch import Study
from ._prevalence import pool_by_label, prevalence_test
from ._result import GroupLinks


class _Job(NamedTuple):
    subject: str
    model: LaggedConnectivity | Path
    labels: list[Any] | None


@mne.verbose
def find_group_links(
    models: Any,
    labels: Sequence[Any] | Mapping[str, Sequence[Any]] | None = None,
    *,
    alpha: float = 0.05,
    subject_alpha: float = 0.05,
    min_effect: float = MIN_EFFECT,
    n_jobs: int | None = None,
    verbose: Any = None,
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
    labels : list of mne.Label | dict | None
        Pools each subject's nodes by the label that holds their peak, as focal fits need. A dict
        gives each subject's own labels, with the same names. None matches the nodes of fits to
        labels by name.
    alpha : float
        The false discovery rate over all ordered pairs of labels (Benjamini-Hochberg).
    subject_alpha : float
        The uncorrected p-value at or below which a subject shows a link.
    min_effect : float
        The deviance per sample that the subject's link must also exceed.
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
    min_effect = check_number("min_effect", min_effect, 0)
    n_jobs = check_n_jobs(n_jobs)
    by_subject = _by_subject(models)
    jobs = [_Job(name, model, _labels_of(name, labels)) for name, model in by_subject.items()]
    names = _common_names(jobs)

    logger.info(f"Testing links among {len(names)} labels in {len(jobs)} subjects")
    tests = list(parallel_map(partial(_test_subject, names=names), jobs, n_jobs))
    p_values, effects = np.stack(tests, axis=1)
    detected = (p_values <= subject_alpha) & (effects > min_effect)
    p_value, significant = prevalence_test(detected, subject_alpha, alpha)
    return GroupLinks(names, list(by_subject), significant, p_value, detected, effects, alpha)


def _by_subject(models: Any) -> dict[str, LaggedConnectivity | Path]:
    if isinstance(models, Study):
        if models.failed:
            logger.info(f"Leaving out the subjects that failed: {', '.join(models.failed)}")
        models = models.paths
    if isinstance(models, str) or not isinstance(models, Iterable):
        raise TypeError(f"models must be a Study, a dict or a list, got {type(models).__name__}.")
    pairs = models.items() if isinstance(models, Mapping) else enumerate(models)
    by_subject = {str(name): _connectivity_or_path(model) for name, model in pairs}
    if len(by_subject) < 3:
        raise ValueError(f"A group test needs at least three subjects, got {len(by_subject)}.")
    if len(set(by_subject.values())) < len(by_subject):
        raise ValueError("The same model is listed more than once. Pass one per subject.")
    return by_subject


def _connectivity_or_path(model: Any) -> LaggedConnectivity | Path:
    if isinstance(model, MPSS):
        return model.connectivity
    if isinstance(model, LaggedConnectivity):
        return model
    if isinstance(model, str | os.PathLike):
        return Path(model).expanduser().resolve()
    raise TypeError(
        f"Each model must be an MPSS, a LaggedConnectivity or a path, got {type(model).__name__}."
    )


def _labels_of(subject: str, labels: Any) -> list[Any] | None:
    if isinstance(labels, Mapping):
        if subject not in labels:
            raise ValueError(f"labels has no entry for subject {subject!r}.")
        labels = labels[subject]
    return None if labels is None else check_labels(labels)


def _common_names(jobs: list[_Job]) -> list[str]:
    """Return the labels' names, once every subject is known to be testable on them."""
    listed = []
    for job in jobs:
        with _blaming(job.subject):
            listed.append(_regions(_read(job.model), job.labels)[0])
        if odd := set(listed[0]) ^ set(listed[-1]):
            raise ValueError(
                f"Subjects {jobs[0].subject} and {job.subject} must have labels of the same "
                f"names, but only one has {', '.join(sorted(odd)[:5])}."
            )
    if len(listed[0]) < 2:
        raise ValueError("Links need at least two labels.")
    return listed[0]


def _regions(conn: LaggedConnectivity, labels: list[Any] | None) -> tuple[list[str], np.ndarray]:
    """Return the names of the regions, and the region of each node or -1."""
    conn._testable_series()
    if labels is not None:
        names = [label.name for label in labels]
        if None in names or number_repeats(names) != names:
            raise ValueError("Each label needs a name of its own, to match it across subjects.")
        return names, containing_labels(conn._cortex, conn.source_indices, labels)
    if conn.prior != "labels":
        raise ValueError("Focal nodes differ between subjects. Pass labels to pool them by.")
    return conn.names, np.arange(len(conn.names))


def _test_subject(job: _Job, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    conn = _read(job.model)
    own_names, regions = _regions(conn, job.labels)
    members = [np.flatnonzero(regions == own_names.index(name)) for name in names]
    with _blaming(job.subject):
        links = conn.find_links(n_jobs=1)
    return pool_by_label(links.p_value, links.effect, members)


@contextmanager
def _blaming(subject: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Subject {subject}: {error}") from error


def _read(model: LaggedConnectivity | Path) -> LaggedConnectivity:
    return read_lagged_connectivity(model) if isinstance(model, Path) else model

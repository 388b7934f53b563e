"""The result of the group test."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import import_extra


@dataclass(frozen=True, eq=False, repr=False)
class GroupLinks:
    """The result of :func:`find_group_links`. Printing it lists the significant links.

    Attributes
    ----------
    names : list of str
        The labels.
    subjects : list of str
        The subjects.
    significant : array of bool, shape (target, source)
        Whether more subjects show the link than chance allows, at the false discovery rate.
    p_value : array, shape (target, source)
        Before that correction. NaN on the diagonal.
    detected : array of bool, shape (subject, target, source)
        Which subjects show each link.
    subject_effect : array, shape (subject, target, source)
        Each subject's deviance per sample. NaN where a label holds none of its nodes.
    alpha : float
        The false discovery rate.
    """

    names: list[str]
    subjects: list[str]
    significant: np.ndarray
    p_value: np.ndarray
    detected: np.ndarray
    subject_effect: np.ndarray
    alpha: float

    @property
    def n_detected(self) -> np.ndarray:
        """How many subjects show each link, shape (target, source)."""
        return self.detected.sum(axis=0)

    @property
    def effect(self) -> np.ndarray:
        """The median effect of the subjects with nodes in both labels, shape (target, source)."""
        return np.ma.median(np.ma.masked_invalid(self.subject_effect), axis=0).filled(np.nan)

    def to_data_frame(self) -> Any:
        """Return a table of every ordered pair of labels, by ascending p-value.

        Returns
        -------
        table : pandas.DataFrame
            With source, target, significant, p_value, n_detected, n_subjects and effect.
        """
        return import_extra("pandas", "A data frame").DataFrame(self._columns())

    def _columns(self) -> dict[str, Any]:
        targets, sources = np.nonzero(~np.eye(len(self.names), dtype=bool))
        ranking = np.argsort(self.p_value[targets, sources], kind="stable")
        pairs = targets[ranking], sources[ranking]
        return {
            "source": [self.names[index] for index in pairs[1]],
            "target": [self.names[index] for index in pairs[0]],
            "significant": self.significant[pairs],
            "p_value": self.p_value[pairs],
            "n_detected": self.n_detected[pairs],
            "n_subjects": [len(self.subjects)] * len(ranking),
            "effect": self.effect[pairs],
        }

    def __repr__(self) -> str:
        n_labels = len(self.names)
        return (
            f"<GroupLinks | {self.significant.sum()} of {n_labels * (n_labels - 1)} links "
            f"significant at FDR {self.alpha:g}, {len(self.subjects)} subjects>"
        )

    def __str__(self) -> str:
        rows = zip(*self._columns().values(), strict=True)
        lines = [
            f"{source} -> {target}: {count} of {total} subjects, p = {p:.2g}, effect {effect:.3f}"
            for source, target, significant, p, count, total, effect in rows
            if significant
        ]
        return "\n".join([repr(self), *lines])

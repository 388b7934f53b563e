"""The results of the group tests."""

import html
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._utils.plots import viz
from ..links import PairTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _RegionTable(PairTable):
    """What both results do with their (target, source) matrices."""

    names: list[str]
    p_value: np.ndarray

    def plot(self, *, show: bool = True) -> "Figure":
        """Draw the result as a matrix and a circle; see :func:`mne_mpss.viz.plot_regions`."""
        return viz().plot_regions(self, show=show)

    def _matrices(self) -> dict[str, np.ndarray]:
        raise NotImplementedError

    def _columns(self) -> dict[str, list[object]]:
        targets, sources = np.nonzero(~np.eye(len(self.names), dtype=bool))
        ranking = np.argsort(self.p_value[targets, sources], kind="stable")
        pairs = targets[ranking], sources[ranking]
        return {
            "source": [self.names[index] for index in pairs[1]],
            "target": [self.names[index] for index in pairs[0]],
        } | {key: matrix[pairs].tolist() for key, matrix in self._matrices().items()}

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"

    def _significant_rows(self) -> list[dict[str, object]]:
        return self.to_data_frame().query("significant").to_dict("records")


@dataclass(frozen=True, eq=False, repr=False)
class GroupLinks(_RegionTable):
    """The result of :func:`find_group_links`. Printing it lists the significant links.

    Attributes
    ----------
    names : list of str
        The regions.
    subjects : list of str
        The subjects.
    significant : array of bool, shape (target, source)
        Whether more subjects show the link than chance allows, at the false discovery rate.
    p_value : array, shape (target, source)
        Before that correction. NaN on the diagonal.
    detected : array of bool, shape (subject, target, source)
        Which subjects show each link.
    subject_effect : array, shape (subject, target, source)
        Each subject's deviance per sample. NaN where a region holds none of its nodes.
    alpha : float
        The false discovery rate.
    positions : array, shape (region, 3) | None
        The regions' centres in metres: in the first subject's MRI frame, or for regions found
        by position in the template's.
    """

    names: list[str]
    subjects: list[str]
    significant: np.ndarray
    p_value: np.ndarray
    detected: np.ndarray
    subject_effect: np.ndarray
    alpha: float
    positions: np.ndarray | None = None

    @property
    def n_detected(self) -> np.ndarray:
        """How many subjects show each link, shape (target, source)."""
        return self.detected.sum(axis=0)

    @property
    def effect(self) -> np.ndarray:
        """The median effect of the subjects with nodes in both regions, shape (target, source)."""
        return np.ma.median(np.ma.masked_invalid(self.subject_effect), axis=0).filled(np.nan)

    def _matrices(self) -> dict[str, np.ndarray]:
        return {
            "significant": self.significant,
            "p_value": self.p_value,
            "n_detected": self.n_detected,
            "n_subjects": np.full(self.p_value.shape, len(self.subjects)),
            "effect": self.effect,
        }

    def __repr__(self) -> str:
        n_labels = len(self.names)
        return (
            f"<GroupLinks | {self.significant.sum()} of {n_labels * (n_labels - 1)} links "
            f"significant at FDR {self.alpha:g}, {len(self.subjects)} subjects>"
        )

    def __str__(self) -> str:
        line = (
            "{source} -> {target}: {n_detected} of {n_subjects} subjects, p = {p_value:.2g}, "
            "effect {effect:.3f}"
        )
        return "\n".join([repr(self), *map(line.format_map, self._significant_rows())])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupDifferences(_RegionTable):
    """The result of :func:`compare_group_links`. Printing it lists the links that differ.

    Attributes
    ----------
    names : list of str
        The regions.
    positions : array, shape (region, 3)
        Their centres in metres, as in :class:`GroupLinks`.
    subjects : list of str
        The subjects.
    compared : tuple of two str
        The conditions or groups, a and b.
    significant : array of bool, shape (target, source)
        Whether the link differs.
    p_value : array, shape (target, source)
        Two-sided, and already corrected for the number of links. NaN where fewer than two
        subjects show the link, so that it is not tested.
    subject_effect : array, shape (2, subject, target, source)
        Each subject's effect under a and under b. NaN where a region holds none of its nodes,
        and for the group that it is not in.
    alpha : float
        The family-wise error rate.
    power_differs : array of bool, shape (region,) | None
        Whether the power of the region's nodes differs too, by an uncorrected t-test. A louder
        source can pass for a stronger link, so distrust a difference with such an end.
    """

    names: list[str]
    positions: np.ndarray
    subjects: list[str]
    compared: tuple[str, str]
    significant: np.ndarray
    p_value: np.ndarray
    subject_effect: np.ndarray
    alpha: float
    power_differs: np.ndarray | None = None

    @property
    def effect_a(self) -> np.ndarray:
        """The mean effect in the first condition or group, shape (target, source)."""
        return np.ma.masked_invalid(self.subject_effect[0]).mean(axis=0).filled(np.nan)

    @property
    def effect_b(self) -> np.ndarray:
        """The mean effect in the second condition or group, shape (target, source)."""
        return np.ma.masked_invalid(self.subject_effect[1]).mean(axis=0).filled(np.nan)

    @property
    def n_subjects(self) -> np.ndarray:
        """How many subjects have nodes in both regions, shape (target, source)."""
        return np.isfinite(self.subject_effect).any(axis=0).sum(axis=0)

    def _matrices(self) -> dict[str, np.ndarray]:
        keys = ("significant", "p_value", "n_subjects", "effect_a", "effect_b")
        matrices = {key: getattr(self, key) for key in keys}
        if self.power_differs is not None:
            matrices["power_differs"] = self.power_differs | self.power_differs[:, np.newaxis]
        return matrices

    def __repr__(self) -> str:
        if not np.isfinite(self.p_value).any():
            return (
                f"<GroupDifferences | nothing was tested: no two of the {len(self.subjects)} "
                "subjects show the same link. Try compare_connectomes>"
            )
        return (
            f"<GroupDifferences | {self.significant.sum()} of {np.isfinite(self.p_value).sum()} "
            f"links differ between {self.compared[0]} and {self.compared[1]} at FWER "
            f"{self.alpha:g}, {len(self.subjects)} subjects>"
        )

    def __str__(self) -> str:
        line = (
            "{source} -> {target}: effect {effect_a:.3f} against {effect_b:.3f} in {n_subjects} "
            "subjects, p = {p_value:.2g}"
        )
        louder = "; power differs too, and a louder source can pass for a stronger link"
        rows = [
            line.format_map(row) + (louder if row.get("power_differs") else "")
            for row in self._significant_rows()
        ]
        return "\n".join([repr(self), *rows])

"""The results of the group tests of links."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from .._utils.plots import viz
from ..node_links._table import PairTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _RegionTable(PairTable):
    """What both results share."""

    def plot(self, *, show: bool = True) -> "Figure":
        """Draw the result as a matrix and a circle; see :func:`mne_mpss.viz.plot_regions`."""
        return viz().plot_regions(self, show=show)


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

    _shown: ClassVar = {
        "source": ("source", "{}"),
        "target": ("target", "{}"),
        "n_detected": ("subjects", "{}"),
        "effect": ("effect", "{:.3f}"),
        "p_value": ("p", "{:.2g}"),
    }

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

    def _summary(self) -> str:
        n_labels = len(self.names)
        return (
            f"{self.significant.sum()} of {n_labels * (n_labels - 1)} links significant at FDR "
            f"{self.alpha:g}, {len(self.subjects)} subjects"
        )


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

    _shown: ClassVar = {
        "source": ("source", "{}"),
        "target": ("target", "{}"),
        "n_subjects": ("subjects", "{}"),
        "effect_a": ("effect a", "{:.3f}"),
        "effect_b": ("effect b", "{:.3f}"),
        "p_value": ("p", "{:.2g}"),
        "power_differs": ("power differs too", "{}"),
    }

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

    def _summary(self) -> str:
        if not np.isfinite(self.p_value).any():
            return (
                f"nothing was tested: no two of the {len(self.subjects)} subjects show the same "
                "link. Try compare_connectomes"
            )
        return (
            f"{self.significant.sum()} of {np.isfinite(self.p_value).sum()} links differ between "
            f"{self.compared[0]} (a) and {self.compared[1]} (b) at FWER {self.alpha:g}, "
            f"{len(self.subjects)} subjects"
        )

    def _notes(self) -> list[str]:
        if np.any(self._matrices().get("power_differs", False) & self.significant):
            return ["Where power differs too, a louder source can pass for a stronger link."]
        return []

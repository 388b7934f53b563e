"""The result of comparing the links of two conditions."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._utils.plots import viz
from ._text import Columns, PairTable, with_places

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = {
    "source": ("source", "{}"),
    "target": ("target", "{}"),
    "effect_a": ("effect in a", "{:.4f}"),
    "effect_b": ("effect in b", "{:.4f}"),
    "p_adjusted": ("corrected p", "{:.3f}"),
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LinkDifferences(PairTable):
    """How links differ between two conditions, as :meth:`LaggedConnectivity.compare_links` returns.

    Entry ``[i, j]`` is about the effect of node j on node i. Printing gives a table of the
    significant differences.

    Attributes
    ----------
    names : list of str
        The nodes.
    conditions : tuple of two str
        The names of conditions a and b.
    n_epochs : tuple of two int
        How many epochs each has.
    linked : array of bool, shape (target, source)
        The links of both conditions pooled, chosen blind to the conditions. Only these can differ.
    significant : array of bool, shape (target, source)
        Whether ``p_adjusted`` is at most ``alpha``, the weaker effect is under 60% of the stronger,
        and the link's coefficients change the same way. A source that is only louder fails that.
    p_value : array, shape (target, source)
        Uncorrected and two-sided, from permuting the epochs. 1 on the diagonal.
    p_adjusted : array, shape (target, source)
        Corrected by the largest statistic over ``linked``, and 1 elsewhere.
    effect_a, effect_b : array, shape (target, source)
        The deviance per sample that the link explains in each condition, less what chance gives.
    gain_a, gain_b : array, shape (target, source)
        The power that the link would pass if its source were equally loud in both. Only their
        ratio has a meaning.
    alpha : float
        The chance of any false difference, when the conditions are alike.
    regions : list of str | None
        In the template head, the Desikan-Killiany region of each node. Tables then show them.
    mni : array, shape (node, 3) | None
        In the template head, the nodes' MNI305 coordinates in mm.
    """

    names: list[str]
    conditions: tuple[str, str]
    n_epochs: tuple[int, int]
    linked: np.ndarray
    significant: np.ndarray
    p_value: np.ndarray
    p_adjusted: np.ndarray
    effect_a: np.ndarray
    effect_b: np.ndarray
    gain_a: np.ndarray
    gain_b: np.ndarray
    alpha: float
    regions: list[str] | None = None
    mni: np.ndarray | None = None

    _shown = _SHOWN

    def plot(self, *, show: bool = True) -> "Figure":
        """Draw each link's effect in both conditions, and mark those that differ.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The picture.
        """
        return viz().plot_differences(self, show=show)

    def _matrices(self) -> dict[str, np.ndarray]:
        keys = ("significant", "linked", "p_value", "p_adjusted", "effect_a", "effect_b")
        return {key: getattr(self, key) for key in keys}

    def _sort_keys(self) -> list[np.ndarray]:
        return [~self.significant, -np.abs(self.effect_a - self.effect_b)]

    def _columns(self) -> Columns:
        return with_places(super()._columns(), self.names, self.regions, self.mni)

    def _summary(self) -> str:
        (a, b), (n_a, n_b) = self.conditions, self.n_epochs
        return (
            f"{self.significant.sum()} of {self.linked.sum()} links differ between {a} ({n_a} "
            f"epochs) and {b} ({n_b}), at a family-wise error rate of {self.alpha:g}"
        )

    def _cells(self) -> list[list[str]]:
        header, *rows = super()._cells()
        header[2:4] = [f"effect in {name}" for name in self.conditions]
        return [header, *rows]

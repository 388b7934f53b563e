"""The region operator: spatial filters that read each region out of a recording."""

from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np

from .._utils.checks import listing
from ..priors import Dictionary, learn_variances
from ._regions import Regions
from ._signals import through

_N_COMPONENTS = 2
_N_POWER_COMPONENTS = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class RegionOperator:
    """Filters (region, component, r) for data in r whitened directions, each made on first use.

    Attributes
    ----------
    regions : Regions
        What is read out.
    dictionary : Dictionary
        The whitened fields of the sources, the eyes and the sensors.
    cov : array, shape (r, r)
        What the variances are learned from. It is at lag zero, so it has no arrow of time.
    size : float
        By what the whitened data were divided for ``cov``. The filters take data so divided.
    ch_names : list of str
        The M channels.
    whitener : array, shape (r, M) | None
        From those to the whitened directions. Pieces that are whitened already need none.
    """

    regions: Regions
    dictionary: Dictionary
    cov: np.ndarray
    size: float
    ch_names: list[str]
    whitener: np.ndarray | None = None

    @cached_property
    def variances(self) -> np.ndarray:
        """The variance of each column of the dictionary, by sparse Bayesian learning (SBL)."""
        return learn_variances(self.cov, self.dictionary)

    @cached_property
    def sbl_filters(self) -> np.ndarray:
        """The strongest components of the posterior mean in each region, at unit variance."""
        kernel, members = self.dictionary.kernel(self.variances), self.regions.members
        filters = np.zeros((len(members), _N_COMPONENTS, len(self.cov)))
        for region, inside in enumerate(members):
            root = np.asarray(np.linalg.qr(np.vstack(kernel[inside]), mode="r"))
            powers, axes = np.linalg.eigh(root @ self.cov @ root.T)
            powers, axes = powers[: -_N_COMPONENTS - 1 : -1], axes[:, : -_N_COMPONENTS - 1 : -1]
            if powers[-1] > 0:  # or else the forward is silent there
                filters[region] = (axes / np.sqrt(powers)).T @ root
        return filters

    @cached_property
    def own_share(self) -> np.ndarray:
        """The share of what ``sbl_filters`` pass that, by the learned model, has not leaked in."""
        dictionary, members = self.dictionary, self.regions.members
        fields = (dictionary.columns * np.sqrt(self.variances)).T[: 3 * dictionary.n_sources]
        fields, model = fields.reshape(-1, 3, len(self.cov)), dictionary.model(self.variances)
        shares = np.zeros(len(members))
        for region, rows in enumerate(self.sbl_filters):
            if rows.any():
                own = np.sum((fields[members[region]] @ rows.T) ** 2)
                shares[region] = own / np.vdot(rows @ model, rows)
        return shares

    @cached_property
    def minimum_norm_filters(self) -> np.ndarray:
        """Components whose powers sum to the region's mean square current density, in A/m.

        Learned variances pick other places in each person, which would ruin a test over people.
        """
        dictionary, members = self.dictionary, self.regions.members
        kernel = dictionary.kernel(dictionary.even_variances()) / dictionary.size
        filters = np.zeros((len(members), _N_POWER_COMPONENTS, kernel.shape[2]))
        for region, inside in enumerate(members):
            _, sizes, axes = np.linalg.svd(np.vstack(kernel[inside]), full_matrices=False)
            strongest = (sizes[:, np.newaxis] * axes)[:_N_POWER_COMPONENTS]
            filters[region, : len(strongest)] = strongest / np.sqrt(inside.sum())
        return filters * self.size / self.regions.source_area

    def apply(
        self, inst: mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked, filters: np.ndarray
    ) -> np.ndarray:
        """Return ([epoch,] region, component, time) of a recording, through one set of filters."""
        assert self.whitener is not None
        good = set(inst.ch_names) - set(inst.info["bads"])
        if lacking := [name for name in self.ch_names if name not in good]:
            raise ValueError(
                f"The regions are read from channels that these data lack or mark as bad: "
                f"{listing(lacking)}. Mark them as bad in every recording."
            )
        return through(filters @ self.whitener / self.size, inst.get_data(self.ch_names))

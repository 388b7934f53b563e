"""The links of a connectome, and its tables."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..links import Columns, PairTable, mni_columns
from ._links import Bundle


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConnectomeLinks(PairTable):
    """The links that stand for the significant pairs, from :meth:`Connectome.find_links`.

    Printing gives a table. ``to_data_frame`` and ``to_csv`` have a row for each link, strongest
    first: ``band``, ``source``, ``target``, ``flow``, ``p_value``, the MNI coordinates of both
    regions' centres in mm (``source_mni_x`` and so on), and in ``source_span`` and ``target_span``
    the regions at each end that share its signal and carry about half of its flow or more.

    Attributes
    ----------
    names : list of str
        The regions.
    bands : dict
        From each band's name to its edges in Hz.
    mni : array, shape (region, 3)
        The regions' centres in MNI305 coordinates, in mm; NaN where they are not known.
    significant : array of bool, shape (band, target, source)
        True at one pair for each link.
    flow, p_value : array, shape (band, target, source)
        Those of the connectome, unchanged.
    alpha : float
        The family-wise error rate in each band.
    """

    names: list[str]
    bands: dict[str, tuple[float, float]]
    mni: np.ndarray
    significant: np.ndarray
    flow: np.ndarray
    p_value: np.ndarray
    alpha: float
    _bundles: list[list[Bundle]]

    _shown: ClassVar = {
        "band": ("band", "{}"),
        "source": ("source", "{}"),
        "target": ("target", "{}"),
        "flow": ("flow (1/s)", "{:.3g}"),
        "p_value": ("p", "{:.2g}"),
    }

    def __len__(self) -> int:
        return int(self.significant.sum())

    def _columns(self) -> Columns:
        rows = [(band, bundle) for band, found in enumerate(self._bundles) for bundle in found]
        rows.sort(key=lambda row: -self.flow[row[0], row[1].target, row[1].source])
        cells = np.array([(band, *bundle[:2]) for band, bundle in rows], int).reshape(-1, 3)
        bands, targets, sources = cells.T
        names = np.array(self.names)
        columns: Columns = {
            "band": np.array(list(self.bands))[bands].tolist(),
            "source": names[sources].tolist(),
            "target": names[targets].tolist(),
            "flow": self.flow[bands, targets, sources].tolist(),
            "p_value": self.p_value[bands, targets, sources].tolist(),
        }
        columns |= mni_columns(self.mni[sources], "source_") | mni_columns(
            self.mni[targets], "target_"
        )
        columns["source_span"] = ["; ".join(names[bundle.sources]) for _, bundle in rows]
        columns["target_span"] = ["; ".join(names[bundle.targets]) for _, bundle in rows]
        return columns

    def _summary(self) -> str:
        n_pairs = int(np.sum(self.p_value <= self.alpha)) // 2
        return (
            f"{len(self)} {'link' if len(self) == 1 else 'links'}, for {n_pairs} significant pairs "
            f"(family-wise error {self.alpha:g} in each band)"
        )

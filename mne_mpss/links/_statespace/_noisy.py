"""Series together with a description of their noise."""

from dataclasses import dataclass, fields, replace

import numpy as np

from .._series import NodeSeries


@dataclass(frozen=True, eq=False)
class NoisySeries:
    """The fields of a :class:`NodeSeries` whose noise is described."""

    data: np.ndarray
    background: np.ndarray | None
    noise_gain: np.ndarray
    spare_cov: np.ndarray
    noise_in_time: np.ndarray
    noise_in_nodes: np.ndarray
    leak_sd: np.ndarray

    @classmethod
    def of(cls, series: NodeSeries) -> "NoisySeries":
        """Take the fields from ``series``."""
        return cls(*(getattr(series, field.name) for field in fields(cls)))

    def pick(self, nodes: np.ndarray) -> "NoisySeries":
        """Keep the series of some nodes, given by index."""
        among = np.ix_(nodes, nodes)
        return replace(
            self,
            data=self.data[:, nodes],
            background=None if self.background is None else self.background[:, nodes],
            noise_gain=self.noise_gain[among],
            noise_in_nodes=self.noise_in_nodes[:, nodes][:, :, nodes],
            leak_sd=self.leak_sd[among],
        )

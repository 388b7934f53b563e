"""The connectome that the commands make beside the fit."""

from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from .._utils.tables import write_csv
from ..connectome import Connectome, ConnectomeLinks, make_connectome
from ._inputs import Inputs, read_labels
from ._options import Options

TABLES = ("links", "regions", "pairs")
_PERMUTATIONS = 2000


@dataclass(frozen=True)
class Findings:
    """A connectome and its links."""

    net: Connectome
    links: ConnectomeLinks

    def write(self, folder: Path, name: str, table_name: str) -> None:
        """Write the connectome, and each table under ``table_name`` with its kind filled in."""
        self.net.save(folder / name)
        self.links.to_csv(folder / table_name.format("links"))
        for rows in ("regions", "pairs"):
            write_csv(folder / table_name.format(rows), dict(self.net.to_data_frame(rows).items()))

    def __str__(self) -> str:
        return f"{self.net}\n{self.links}"


def connectome_or_reason(inputs: Inputs, args: Options) -> Findings | str:
    """Make the connectome, or say why there is none. Bands that were asked for must be usable."""
    if isinstance(inputs.inst, mne.Evoked):
        return "There is no connectome: it measures ongoing activity, which an average has lost."
    labels = None
    if args.parc is not None:
        subject = inputs.forward["src"][0].get("subject_his_id")
        labels = read_labels(subject, args.parc, None, args.subjects_dir)
    try:
        net = make_connectome(
            inputs.inst,
            inputs.forward,
            inputs.noise_cov,
            labels=labels,
            bands=dict(args.bands) if args.bands else None,
            subjects_dir=args.subjects_dir,
            n_permutations=max(_PERMUTATIONS, int(np.ceil(10 / args.alpha))),
            **args.shared(),
        )
    except (ValueError, MemoryError) as refusal:
        if args.bands or isinstance(refusal, np.linalg.LinAlgError):
            raise
        return f"There is no connectome. {str(refusal).replace('subjects_dir', '--subjects-dir')}"
    return Findings(net, net.find_links(args.alpha))

"""The group level's tests of the links among nodes."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne

from .._analysis import read_labels
from ..connectivity import cortex_of
from ..head import ACCURACY, SUBJECT
from ..model import read_lagged_connectivity
from ..report import Context
from ..study import GroupDifferences, GroupLinks, compare_group_links, find_group_links
from ._fitted_with import ATLAS
from ._layout import find_subjects_dir
from ._options import BidsOptions


@dataclass(frozen=True)
class Pooled:
    """The links that subjects share, and those that differ between "conditions" or "groups"."""

    links: GroupLinks
    differences: dict[str, GroupDifferences]

    def write(self, folder: Path, name: str) -> None:
        """Write the tables."""
        self.links.to_csv(folder / f"{name}_links.csv")
        for kind, result in self.differences.items():
            result.to_csv(folder / f"{name}_desc-{kind}_differences.csv")


def pool_links(
    models: dict[str, Path],
    prior: str,
    compared: Mapping[str, Any],
    args: BidsOptions,
    log: Context,
) -> Pooled:
    """Test the links. ``compared`` has the conditions and the groups, each of which may be None."""
    log.methods.append(
        f"Each subject was fitted with the {prior} prior in a multiple penalised state-space model "
        "(Sanchez-Bornot et al., 2024), as its own report describes."
    )
    labels = None if prior == "labels" else _pooling(models, args, log)
    shared = {"alpha": args.alpha, "n_jobs": args.n_jobs}
    differences = {
        kind: compare_group_links(models, labels, **{kind: sides}, rng=args.seed, **shared)
        for kind, sides in compared.items()
        if sides is not None
    }
    return Pooled(find_group_links(models, labels, **shared), differences)


def _pooling(
    models: dict[str, Path], args: BidsOptions, log: Context
) -> dict[str, list[mne.Label]] | str:
    """Return each subject's atlas if there is one on disk, or else "position"."""
    folder = args.subjects_dir or find_subjects_dir(args.bids_dir)
    heads = {
        name: cortex_of(read_lagged_connectivity(path)).subject for name, path in models.items()
    }
    if SUBJECT in heads.values():
        n_templates = list(heads.values()).count(SUBJECT)
        log.methods.append(
            f"{n_templates} of {len(heads)} subjects were fitted in the template. {ACCURACY}"
        )
    if args.parc is not None or folder is not None:
        parc = args.parc or ATLAS
        try:
            atlases = {head: read_labels(head, parc, None, folder) for head in set(heads.values())}
        except (OSError, ValueError):
            if args.parc is not None:
                raise
        else:
            log.methods.append(
                f"Each node counted for the region of the atlas {parc} that held its peak."
            )
            return {name: atlases[head] for name, head in heads.items()}
    log.methods.append(
        "With no atlas on disk, nodes were pooled by position: a region is a cluster of "
        "nodes from two or more subjects, on average within 4 cm of each other. It is named by "
        "its centre in the template (mm, MNI305)."
    )
    return "position"

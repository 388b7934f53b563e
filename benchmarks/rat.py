"""Whether the largest outflow is at the whisker's cortex, in epicranial EEG of rats.

    python benchmarks/rat.py --out DIR [--rerun]

The recordings are those of the benchmark of Plomp et al. (2014): the cortex opposite the whiskers
drives the other sites from about 5 to 25 ms. Every method gets that window, with the channels
scaled to equal variance in it, and a site's outflow is the sum over its targets. Our test always
removes the mean over trials, so mne-connectivity's pairwise Granger causality is run both with and
without it. MNE_MPSS_TEST_DATA must name a folder that holds ``real/rat_sep``. Writes rat.rst.
"""

import argparse
from functools import partial
from pathlib import Path

import heads
import mne
import numpy as np
from mne_connectivity import spectral_connectivity_epochs
from output import cached, write_table

from mne_mpss import find_links

_WINDOW = (0.005, 0.025)
_GRANGER_LAGS = 10
METHODS = {
    "links": "Significant links",
    "effects": "All effects",
    "granger": "mne-connectivity",
    "granger-ongoing": "mne-connectivity, mean removed",
}


def _granger(data: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the Granger causality (target, source), as a mean over all frequencies."""
    size = data.shape[1]
    targets, sources = np.nonzero(~np.eye(size, dtype=bool))
    spectra = spectral_connectivity_epochs(
        data,
        method="gc",
        indices=(sources[:, np.newaxis], targets[:, np.newaxis]),
        sfreq=sfreq,
        mode="fourier",
        fmin=sfreq / data.shape[2] / 2,
        gc_n_lags=_GRANGER_LAGS,
        verbose="error",
    )
    effect = np.zeros((size, size))
    effect[targets, sources] = spectra.get_data().mean(axis=1)
    return effect


def outflows(data: np.ndarray, sfreq: float) -> dict[str, np.ndarray]:
    """Return each method's outflow per channel of (epoch, channel, time)."""
    data = data / data.std(axis=(0, 2), keepdims=True)
    links = find_links(data, sfreq=sfreq)
    effects = {
        "links": links.effect * links.significant,
        "effects": links.effect * (1 - np.eye(data.shape[1])),
        "granger": _granger(data, sfreq),
        "granger-ongoing": _granger(data - data.mean(axis=0), sfreq),
    }
    return {method: effect.sum(axis=0) for method, effect in effects.items()}


def _largest(path: Path) -> dict:
    epochs = mne.read_epochs(path).crop(*_WINDOW)
    return {
        method: epochs.ch_names[outflow.argmax()] if outflow.any() else "no link"
        for method, outflow in outflows(epochs.get_data(), epochs.info["sfreq"]).items()
    }


def main(argv: list[str] | None = None) -> None:
    """Find each method's site of largest outflow in each file, and write the table."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--rerun", action="store_true", help="replace the results")
    args = parser.parse_args(argv)
    folder = heads.real_folder()
    paths = sorted((folder / "rat_sep").glob("*-epo.fif")) if folder else []
    if not paths:
        parser.error("MNE_MPSS_TEST_DATA must name a folder that holds real/rat_sep")
    rows = []
    for path in paths:
        name = path.name.removesuffix("-epo.fif")
        with mne.use_log_level("warning"):
            sites = cached(args.out / "rat" / f"{name}.json", partial(_largest, path), args.rerun)
        rows.append([name, "e4" if "otherside" in name else "e12", *map(sites.get, METHODS)])
    cells = np.array(rows)
    right = [f"{count} of {len(rows)}" for count in np.sum(cells[:, 2:] == cells[:, 1:2], axis=0)]
    header = ["File", "Driver", *METHODS.values()]
    write_table(args.out / "rat.rst", header, [*rows, ["Right", "", *right]])


if __name__ == "__main__":
    main()

"""How much of the beta and gamma links of real people is muscle, with and without its weights.

    python benchmarks/muscle.py --out DIR

The connectome sees 1-39 Hz. Its filters are then applied to 65-76 Hz, where the scalp has little
but muscle. The sensor with most such activity of its own tells how much muscle that means in a
band. It needs MNE_MPSS_TEST_DATA (see heads.py).
"""

from dataclasses import replace
from functools import partial
from unittest.mock import patch

import heads
import mne
import numpy as np
from connectome_scores import RUNS
from output import cached, write_table
from scipy import fft
from selection import parse_selection

from mne_mpss import make_connectome
from mne_mpss.connectome import _clean, _make
from mne_mpss.connectome._signals import covariance, through
from mne_mpss.stats import _sensor_noise

PEOPLE, TOP, MUSCLE = (1, 2, 3, 4, 6, 7, 8), 78.0, (65.0, 76.0)
BANDS = {"beta": (13.0, 30.0), "gamma": (30.0, 39.0)}
WEIGHTS = {"Not weighed down": 0.0, "Weighed down": _sensor_noise._MUSCLE_NOISE}


def _part(cosines: np.ndarray, band: tuple[float, float]) -> np.ndarray:
    low, high = (round(edge / TOP * cosines.shape[-1]) for edge in band)
    return cosines[..., low:high]


def run_person(person: int, task: str) -> dict:
    """Return the share of muscle at the worse end of each link, the strongest link first."""
    raws = [heads.read_run(person, run).filter(1, None) for run in RUNS[task]]
    parts = [mne.make_fixed_length_epochs(raw.notch_filter(60), 2.0, preload=True) for raw in raws]
    epochs, forward = mne.concatenate_epochs(parts), heads.template_forward("recorded")
    options = {"window": (None, None), "rank": None, "per_epoch": 1, "remove_artefacts": True}
    wide = _clean.clean(epochs, forward, None, whole=(1.0, TOP), **options)
    cosines, sensors = fft.dct(wide.data, norm="ortho"), wide.fields.channels
    own = {
        band: _sensor_noise.own_variances(covariance(_part(cosines, band)), sensors)
        for band in (MUSCLE, *BANDS.values())
    }
    worst, data = own[MUSCLE].argmax(), fft.idct(_part(cosines, (0, TOP / 2)), norm="ortho")
    found = {}
    for title, weight in WEIGHTS.items():
        with patch.object(_sensor_noise, "_MUSCLE_NOISE", weight):
            kinds = ["eeg"] * sensors.shape[1]
            fields, _ = _clean._allow_for_noise(data, TOP, wide.fields, sensors[:, :0], kinds)
        narrow = replace(wide, data=data, sfreq=TOP, fields=fields)
        with patch.object(_make, "clean", return_value=narrow):
            net = make_connectome(epochs, forward, bands=BANDS)
        series, links = through(net._signals.flow_filters, cosines), net.find_links().significant
        for (name, band), flow, is_link in zip(BANDS.items(), net.flow, links, strict=True):
            fast, inside = (np.mean(_part(series, at) ** 2, axis=(0, 3)) for at in (MUSCLE, band))
            shares = (fast / inside * own[band][worst] / own[MUSCLE][worst]).clip(0, 1).mean(axis=1)
            found[f"{title}, {name}"] = np.maximum.outer(shares, shares)[is_link][
                np.argsort(-flow[is_link])
            ]
    return {"shares": found}


def main(argv: list[str] | None = None) -> None:
    """Compute the results that are missing, and write the table."""
    args = parse_selection(argv, __doc__, [], [], [])
    with mne.use_log_level("warning"):
        runs = [
            cached(
                args.out / "muscle" / f"{who}-{task}.json",
                partial(run_person, who, task),
                args.rerun,
            )["shares"]
            for who in PEOPLE
            for task in RUNS
        ]
    rows = []
    for title in runs[0]:
        every, first = (np.concatenate([run[title][:most] for run in runs]) for most in (None, 1))
        counts = [f"{np.sum(each > 0.5)} of {len(each)}" for each in (every, first)]
        rows.append([title, *counts, f"{np.median(first):.0%}"])
    header = ["Sensors over muscle", "Links over half muscle", "Strongest ones", "Their median"]
    write_table(args.out / "muscle.rst", header, rows)


if __name__ == "__main__":
    main()

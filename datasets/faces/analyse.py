"""Repeat the paper's analyses of famous faces: its Fig. 7 (network) and Supp. Fig. 13 (maps)."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np

from mne_mpss import make_mpss
from mne_mpss.datasets import fetch_faces, load_faces
from mne_mpss.viz import plot_source_map

ORDER = 5
SENSORS = {"eeg": ["eeg"], "meg": ["meg"], "meg-eeg": ["meg", "eeg"]}
WINDOWS = ((0.1, 0.2), (0.2, 0.3))


def save_networks(name: str, epochs: mne.Epochs, forward: mne.Forward, out: Path) -> None:
    """Fit EEG, MEG and both from 100 to 200 ms, and save each model with its pictures."""
    for sensors, types in SENSORS.items():
        chosen = epochs.copy().pick(types)
        model = make_mpss(chosen, forward, order=ORDER, tmin=0.1, tmax=0.2, rank="info")
        model.save(out / f"{name}_{sensors}-mpss.h5")
        conn = model.connectivity
        plot_source_map(conn, show=False).savefig(out / f"{name}_{sensors}_map.png")
        arrows = conn.plot_flat(links="coef", lags="each", threshold=0.15, show=False)
        arrows.savefig(out / f"{name}_{sensors}_arrows.png")
        plt.close("all")


def save_maps(name: str, epochs: mne.Epochs, forward: mne.Forward, out: Path) -> dict[str, Path]:
    """Fit the EEG in each window, and return the title and picture of the mean map at its peak."""
    eeg = epochs.copy().pick("eeg")
    pictures = {}
    for tmin, tmax in WINDOWS:
        model = make_mpss(eeg, forward, order=ORDER, tmin=tmin, tmax=tmax)
        stc = model.get_estimates(average=True)
        peak = np.abs(stc.data).max(axis=0).argmax()
        window = f"{1e3 * tmin:.0f}-{1e3 * tmax:.0f}"
        stc.save(out / f"{name}_{window}ms", ftype="h5")
        fname = out / f"{name}_{window}ms.png"
        plot_source_map(model.connectivity, stc.data[:, peak], show=False).savefig(fname)
        plt.close("all")
        pictures[f"{name}, {window} ms: peak at {1e3 * stc.times[peak]:.0f} ms"] = fname
    return pictures


def save_overview(pictures: dict[str, Path], fname: Path) -> None:
    """Set the maps side by side, with a row per subject."""
    n_rows = len(pictures) // len(WINDOWS)
    figure, axes = plt.subplots(n_rows, len(WINDOWS), figsize=(12, 4 * n_rows), layout="tight")
    for ax, (title, picture) in zip(axes.flat, pictures.items(), strict=True):
        ax.imshow(plt.imread(picture))
        ax.set_title(title)
        ax.set_axis_off()
    figure.savefig(fname, dpi=120)


def main() -> None:
    """Run the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("analysis", choices=("network", "maps"))
    parser.add_argument("--out", type=Path, required=True, help="a new or empty folder")
    parser.add_argument("--subjects", type=int, nargs="+", default=[1], help="from 1 to 16")
    parser.add_argument("--runs", type=int, nargs="+", help="from 1 to 6; all by default")
    parser.add_argument("--path", help="the data folder, or a copy of the data set")
    parser.add_argument("--mirror", help="the address of a copy on another server")
    parser.add_argument("--no-fetch", action="store_true", help="use the files as they are")
    args = parser.parse_args()
    if args.out.exists() and any(args.out.iterdir()):
        parser.error(f"{args.out} is not empty")
    if not args.no_fetch:
        fetch_faces(args.subjects, args.runs, path=args.path, mirror=args.mirror)
    args.out.mkdir(parents=True, exist_ok=True)

    pictures = {}
    for subject in dict.fromkeys(args.subjects):
        epochs, forward = load_faces(subject, args.runs, path=args.path)
        name = f"sub-{subject:02d}"
        if args.analysis == "network":
            save_networks(name, epochs["famous"], forward, args.out)
        else:
            pictures |= save_maps(name, epochs["famous"], forward, args.out)
    if pictures:
        save_overview(pictures, args.out / "maps.png")


if __name__ == "__main__":
    main()

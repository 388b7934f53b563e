"""Analyse famous faces: the paper's Fig. 7 (network) and Supp. Fig. 13 (maps), and a timeline."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.figure import Figure

from mne_mpss import Timeline, make_mpss, make_timeline
from mne_mpss.datasets import fetch_faces, load_faces
from mne_mpss.report import make_effects_report
from mne_mpss.study import compare_connectomes
from mne_mpss.viz import plot_source_map

ORDER = 5
SENSORS = {"eeg": ["eeg"], "meg": ["meg"], "meg-eeg": ["meg", "eeg"]}
WINDOWS = ((0.1, 0.2), (0.2, 0.3))
COMPARED, VENTRAL = ("famous", "scrambled"), ["lateraloccipital", "fusiform"]


def save_networks(stem: Path, epochs: mne.Epochs, forward: mne.Forward, subjects_dir: Path) -> None:
    """Fit EEG, MEG and both from 100 to 200 ms, and save each model with its links and pictures."""
    for sensors, types in SENSORS.items():
        chosen, options = epochs.copy().pick(types), {"rank": "info", "subjects_dir": subjects_dir}
        model = make_mpss(chosen, forward, order=ORDER, tmin=0.1, tmax=0.2, **options)
        model.save(f"{stem}_{sensors}-mpss.h5")
        conn = model.connectivity
        plot_source_map(conn, show=False).savefig(f"{stem}_{sensors}_map.png")
        links = conn.find_links()
        links.to_csv(f"{stem}_{sensors}_links.csv")
        conn.plot_flat(links=links, show=False).savefig(f"{stem}_{sensors}_arrows.png")
        plt.close("all")


def save_maps(stem: Path, epochs: mne.Epochs, forward: mne.Forward, axes: np.ndarray) -> None:
    """Fit the EEG in each window, and draw the mean map at its peak."""
    eeg = epochs.copy().pick("eeg")
    for ax, (tmin, tmax) in zip(axes, WINDOWS, strict=True):
        model = make_mpss(eeg, forward, order=ORDER, tmin=tmin, tmax=tmax)
        stc = model.get_estimates(average=True)
        peak = np.abs(stc.data).max(axis=0).argmax()
        window = f"{1e3 * tmin:.0f}-{1e3 * tmax:.0f}"
        stc.save(f"{stem}_{window}ms", ftype="h5")
        plot_source_map(model.connectivity, stc.data[:, peak], axes=ax, show=False)
        ax.set_title(f"{stem.name}, {window} ms: peak at {1e3 * stc.times[peak]:.0f} ms")


def save_timeline(
    stem: Path, epochs: mne.Epochs, forward: mne.Forward, subjects_dir: Path
) -> Timeline:
    """Save the timeline of all conditions, with its ventral responses and the arrows over time."""
    timeline = make_timeline(epochs, forward, subjects_dir=subjects_dir, rank="info")
    timeline.save(f"{stem}-timeline.h5")
    timeline.plot(VENTRAL, conditions=COMPARED, show=False).savefig(f"{stem}_responses.png")
    timeline.pick_condition(COMPARED[0]).save_movie(f"{stem}_arrows.gif")
    plt.close("all")
    return timeline


def save_group(timelines: list[Timeline], fname: Path) -> None:
    """Test famous faces against scrambled ones over people."""
    a, b = ([each.pick_condition(name) for each in timelines] for name in COMPARED)
    options = {"paired": True, "compared": COMPARED, "regions": VENTRAL, "correction": "cluster"}
    effects = [compare_connectomes(a, b, measure=name, **options) for name in ("response", "power")]
    make_effects_report(*effects, title="Faces").save(fname, open_browser=False)


def main() -> None:
    """Run the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("analysis", choices=("network", "maps", "timeline"))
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
    subjects, anatomy, timelines = list(dict.fromkeys(args.subjects)), args.out / "subjects", []
    anatomy.mkdir(parents=True)

    figure = Figure((12, 4.5 * len(subjects)), layout="constrained")
    rows = figure.subplots(len(subjects), len(WINDOWS), squeeze=False)
    for subject, axes in zip(subjects, rows, strict=True):
        epochs, forward = load_faces(subject, args.runs, path=args.path, subjects_dir=anatomy)
        stem = args.out / f"sub-{subject:02d}"
        if args.analysis == "network":
            save_networks(stem, epochs["famous"], forward, anatomy)
        elif args.analysis == "maps":
            save_maps(stem, epochs["famous"], forward, axes)
            figure.savefig(args.out / "maps.png", dpi=120)
        else:
            timelines.append(save_timeline(stem, epochs, forward, anatomy))
    if len(timelines) > 1:
        save_group(timelines, args.out / "group.html")


if __name__ == "__main__":
    main()

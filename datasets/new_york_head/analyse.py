"""Run the paper's resting and event-related simulations on the New York head."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import mne

from mne_mpss import make_mpss, metrics
from mne_mpss.datasets import fetch_new_york_head, read_new_york_head
from mne_mpss.simulation import (
    Simulation,
    make_template_info,
    resting_coef,
    simulate_event_related,
    simulate_network,
)
from mne_mpss.viz import plot_source_map

N_BENCHMARK_ELECTRODES = 108


def read_grids(fname: Path, ch_type: str) -> list[mne.Forward]:
    """Return the fine grid to simulate on and the coarse one to invert on."""
    grids = [read_new_york_head(fname, resolution=size, ch_type=ch_type) for size in ("10K", "2K")]
    if ch_type == "eeg" and grids[0]["nchan"] > N_BENCHMARK_ELECTRODES:
        # Leave out the face and the neck, and keep a cap about as dense as the paper's.
        cap = [name for name in make_template_info("eeg").ch_names if name in grids[0].ch_names]
        return [mne.pick_channels_forward(grid, cap) for grid in grids]
    return grids


def fit_and_score(name: str, sim: Simulation, forward: mne.Forward, out: Path) -> None:
    """Fit both priors, print their scores, and save the models with their pictures."""
    positions = mne.transforms.apply_trans(
        mne.transforms.invert_transform(forward["mri_head_t"]), forward["source_rr"]
    )
    for prior in ("uniform", "focal"):
        model = make_mpss(sim.epochs, forward, background=sim.background, prior=prior)
        model.save(out / f"{name}_{prior}-mpss.h5")
        conn = model.connectivity
        error = metrics.peak_error(sim.positions, conn.source_rms, positions)
        print(f"{name}, {prior} prior: peak error {1e3 * error:.0f} mm")
        links = conn.find_links() if prior == "focal" else None
        if links is not None:
            score = metrics.score_links(sim.links, sim.positions, links.significant, conn.positions)
            print("    links: {} found, {} missed, {} false".format(*score))
        plot_source_map(conn, show=False).savefig(out / f"{name}_{prior}_map.png")
        conn.plot_flat(links=links, show=False).savefig(out / f"{name}_{prior}_arrows.png")
        plt.close("all")


def main() -> None:
    """Run the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help="a new or empty folder")
    parser.add_argument("--head", type=Path, help="sa_nyhead.mat or sa.mat; fetched by default")
    parser.add_argument("--mirror", help="the address of a folder that holds sa_nyhead.mat")
    parser.add_argument("--meg", action="store_true", help="resting MEG, which needs sa.mat")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if args.out.exists() and any(args.out.iterdir()):
        parser.error(f"{args.out} is not empty")
    if args.meg and args.head is None:
        parser.error("--meg needs --head with a copy of sa.mat")
    fname = args.head or fetch_new_york_head(mirror=args.mirror)
    mne.set_log_level("warning")
    eeg = read_grids(fname, "eeg")
    fine, coarse = read_grids(fname, "meg") if args.meg else eeg
    args.out.mkdir(parents=True, exist_ok=True)

    resting = simulate_network(fine, resting_coef(), snr_db=20, rng=args.seed)
    fit_and_score("resting", resting, coarse, args.out)
    fine, coarse = eeg
    evoked = simulate_event_related(fine, tmin=0.056, tmax=0.192, snr_db=5, rng=args.seed)
    fit_and_score("event-related", evoked, coarse, args.out)


if __name__ == "__main__":
    main()

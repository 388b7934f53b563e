"""Make the connectome of an hour of EEG in 400 regions, within 4 GB of address space (Linux)."""

import resource

import mne
import numpy as np

from mne_mpss import make_connectome
from mne_mpss.simulation import make_template_forward, make_template_info, simulate_network

N_REGIONS, SECONDS, SFREQ, LIMIT = 400, 3600, 250.0, 4 * 10**9


def main() -> None:
    """Print the result, or fail with a MemoryError. The limit includes the recording."""
    forward = make_template_forward(make_template_info("eeg64", SFREQ))
    labels = [
        mne.Label(vertices, hemi=hemi, name=f"{number}-{hemi}")
        for hemi, space in zip(("lh", "rh"), forward["src"], strict=True)
        for number, vertices in enumerate(np.array_split(space["vertno"], N_REGIONS // 2))
    ]
    coef = np.zeros((2, 2, 5))
    coef[[0, 1], [0, 1], 0], coef[1, 0, 4] = 0.8, 0.3
    scene = {"n_epochs": SECONDS // 2, "n_times": round(2 * SFREQ), "sfreq": SFREQ}
    epochs = simulate_network(forward, coef, rng=0, **scene).epochs
    resource.setrlimit(resource.RLIMIT_AS, (LIMIT, LIMIT))
    net = make_connectome(epochs, forward, labels=labels, n_permutations=256)
    print(net, f"{net.find_links().significant.sum()} links")


if __name__ == "__main__":
    main()

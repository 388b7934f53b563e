"""
From recordings of events to a group figure
===========================================

Follow each region's response and power over time, and test a planned contrast over people.

Eight simulated people move the left or the right hand on a cue. The beta rhythm of both motor
cortices falls while they do, and more so opposite the hand.
"""

# %%
import matplotlib.pyplot as plt
import mne
import numpy as np

from mne_mpss import extract_regions, make_forward, make_timeline, viz
from mne_mpss.simulation import make_template_forward, make_template_info, simulate_network
from mne_mpss.study import compare_connectomes

mne.set_log_level("warning")
head, info = make_template_forward("eeg32"), make_template_info("eeg32", 125)
sites = 1e-3 * np.array([[-38, -20, 58], [38, -20, 58], [-20, -98, 5]])


def record(seed):
    """Stand in for reading a file: return a Raw with a cue every three seconds."""
    rng, shape = np.random.default_rng(seed), {"n_epochs": 40, "n_times": 375, "sfreq": 125}
    rhythm, quiet = np.array([[[0.96, -0.8]]]), np.zeros((1, 1, 1))
    hands, times = rng.permutation(40) % 2, np.arange(375) / 125 - 1
    cue = 6 * np.exp(-(((times - 0.12) / 0.03) ** 2))[np.newaxis]
    seen = {"sources": sites[2:], "evoked": cue, "noise": "brain", "snr_db": -10}
    trials = simulate_network(head, quiet, rng=rng, **seen, **shape).epochs.get_data()
    for side in (0, 1):
        own = {"sources": sites[[side]], "area": 6e-4, "snr_db": 40}
        beta = simulate_network(head, rhythm, rng=rng, **own, **shape).epochs.get_data()
        fall = np.outer(np.where(hands == side, 0.2, 0.5), np.abs(times - 0.8) < 0.6)
        trials += 0.2 * trials.std() / beta.std() * beta * (1 - fall[:, np.newaxis])
    cues = mne.Annotations(1 + 3 * np.arange(40), 0, np.array(["left", "right"])[hands])
    return mne.io.RawArray(np.hstack(list(trials)), info).set_annotations(cues)


# %%
# One person
# ----------
# Cut epochs that start well before the event, and make one timeline of all of them, so that the
# conditions share their cleaning and their read-out.

forward, bands = make_forward(info), {"alpha": (8, 13), "beta": (13, 30)}
epochs = [mne.Epochs(record(seed), tmin=-0.75, tmax=1.9, preload=True) for seed in range(8)]
timelines = [make_timeline(each, forward, bands=bands) for each in epochs]
timeline = timelines[0]
fig = timeline.plot("lateraloccipital")

# %%
# A name without its side means both. Power is of what is not phase-locked, in dB over the baseline.

fig = timeline.plot("precentral", measure="power", band="beta", conditions=["left", "right"])
fig = timeline.plot_cortex([0.0, 0.75], measure="power", band="beta")

# %%
# The group
# ---------
# With no second group, power is tested against the baseline. Clusters join neighbouring times.

fall = compare_connectomes(timelines, measure="power", regions="precentral", correction="cluster")
fig = viz.plot_effect_curves(fall)

# %%
# Ask the question that you planned, and the correction covers only that. Here it is whether the
# left side less the right differs between the hands, in one band, one pool and one window.

left, right = ([each.pick_condition(hand) for each in timelines] for hand in ("left", "right"))
plan = {"paired": True, "compared": ("left", "right"), "measure": "power", "bands": ["beta"]}
plan |= {"tmin": 0.4, "tmax": 1.2}
hand = {"hand area": ["precentral", "postcentral"]}
sides = compare_connectomes(left, right, regions=hand, lateral=True, **plan)
print(sides)
fig = viz.plot_effect_values(sides)

# %%
# Without ``regions``, the same test shows where the hands differ. Save any of these figures with
# ``fig.savefig("figure.pdf")``.

fig = compare_connectomes(left, right, **plan).plot()

# %%
# Anything else, through MNE
# --------------------------
# :func:`~mne_mpss.extract_regions` gives the regions as the channels of an MNE object.

spectrum = extract_regions(epochs[0], forward).compute_psd(fmin=2, fmax=40).average()
fig, ax = plt.subplots(figsize=(5, 3), layout="constrained")
for name in ("precentral-lh", "lateraloccipital-lh"):
    ax.semilogy(spectrum.freqs, spectrum.get_data(name)[0], label=name)
ax.set(xlabel="frequency (Hz)", ylabel="power ((A/m)²/Hz)")
legend = ax.legend()

"""Measure the timeline against known truths: ``python benchmarks/timeline.py PART ...``.

All but ``speed`` need MNE_MPSS_TEST_DATA. The defaults were chosen on seeds under 1000, on people
1 to 8 of the Posner study, and on people 1, 2, 3 and 7 of PhysioNet's. Others are reported apart.
"""

import argparse
import gzip
import io
import resource
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import heads
import mne
import numpy as np
import pandas as pd
from artefact_scenes import real_blink
from lagged_scenes import as_raw, brain_noise, rhythms
from scipy import signal

from mne_mpss import Timeline, extract_regions, make_forward, make_timeline
from mne_mpss.connectome._measured import regions_of
from mne_mpss.study import compare_connectomes

SFREQ, N_TIMES, TMIN = 160.0, 320, -0.5
TIMES = TMIN + np.arange(N_TIMES) / SFREQ
ON = (0.3, 0.8)  # seconds
REACH = 0.03  # metres from a patch to the nearest part of a region that counts as its own
MOVERS, TUNED_MOVERS, TUNED_LOOKERS = (1, 2, 3, 7, 4, 6, 8), 4, 8
FIST_RUNS = (3, 4, 7, 8, 11, 12)
HAND = {"regions": {"hand": ["precentral", "postcentral"]}, "tmin": 0.5, "tmax": 2.5}


def posner(_: range) -> None:
    """Count how often the side opposite the target responds first."""
    people = {"left": [], "right": []}
    for path in sorted((heads.real_folder() / "posner").glob("sub-*-ave.fif")):
        for side, own in people.items():
            evoked = mne.read_evokeds(path, f"valid/{side}", baseline=(None, 0))
            own.append(make_timeline(evoked, make_forward(evoked.info)))
    left, right = (people["left"][0].names.index(f"lateraloccipital-{h}") for h in ("lh", "rh"))
    latencies = np.array([[each.latency(0.07, 0.16) for each in own] for own in people.values()])
    leads = 1e3 * (latencies[..., left] - latencies[..., right]) * [[1], [-1]]
    parts = {"tuned": slice(TUNED_LOOKERS), "others": slice(TUNED_LOOKERS, None), "all": slice(99)}
    for name, some in parts.items():
        own = leads[:, some]
        print(f"{name}: earlier in {np.sum(own > 0)} of {own.size}, by {np.nanmean(own):.0f} ms")
    options = {"regions": "lateraloccipital", "lateral": True, "tmin": 0.07, "tmax": 0.16}
    print(compare_connectomes(*people.values(), paired=True, measure="latency", **options))


def _fist_runs(person: int) -> Iterator[mne.io.BaseRaw]:
    for run in FIST_RUNS:
        path = heads.real_folder() / f"eegmmidb/S{person:03}R{run:02}.edf"
        file = (
            path if path.exists() else io.BytesIO(gzip.decompress(Path(f"{path}.gz").read_bytes()))
        )
        raw = mne.io.read_raw_edf(file, preload=True)
        mne.datasets.eegbci.standardize(raw)
        yield raw


def fists(_: range) -> None:
    """Test whether beta falls over the group, and more opposite the hand."""
    people = []
    for person in MOVERS:
        raw = mne.concatenate_raws([raw.filter(0.1, None) for raw in _fist_runs(person)])
        epochs = mne.Epochs(raw, event_id=["T1", "T2"], tmin=-1, tmax=3, baseline=None)
        people.append(make_timeline(epochs, make_forward(raw.info)))
    print(compare_connectomes(people, measure="power", **HAND))
    left, right = ([each.pick_condition(name) for each in people] for name in ("T1", "T2"))
    for bands in (None, ["beta"]):
        options = {"paired": True, "measure": "power", "lateral": True, "bands": bands}
        print(compare_connectomes(left, right, **options, **HAND))
    sides = [
        each.compare(
            "T1", "T2", measure="power", bands=["beta"], lateral=True, **HAND
        ).effect.item()
        for each in people
    ]
    print("Beta, left less right, in dB; positive is more opposite the hand")
    print("tuned:", np.round(sides[:TUNED_MOVERS], 2), "others:", np.round(sides[TUNED_MOVERS:], 2))


def halves(seeds: range) -> None:
    """Count how often random halves of the Posner group differ."""
    paths = sorted((heads.real_folder() / "posner").glob("sub-*-ave.fif"))
    evokeds = [mne.read_evokeds(path, "valid/left", baseline=(None, 0)) for path in paths]
    people = np.array([make_timeline(each, make_forward(each.info)) for each in evokeds])
    tests = {
        "response": {"measure": "response"},
        "response, clusters": {"measure": "response", "correction": "cluster"},
        "latency": {"measure": "latency", "tmin": 0.07, "tmax": 0.16},
    }
    for name, options in tests.items():
        orders = (np.split(np.random.default_rng(seed).permutation(people), 2) for seed in seeds)
        found = [compare_connectomes(*two, n_permutations=200, **options) for two in orders]
        print(f"{name}: {sum(each.significant.any() for each in found)} of {len(seeds)} differ")


def bids(_: range) -> None:
    """Find the fall of beta, and its side, with two commands."""
    import mne_bids

    with TemporaryDirectory() as folder:
        root, out = Path(folder, "raw"), Path(folder, "out")
        for person in MOVERS:
            for run, raw in enumerate(_fist_runs(person), 1):
                path = mne_bids.BIDSPath(f"{person:02}", task="fists", run=run, root=root)
                mne_bids.write_raw_bids(
                    raw, path, format="EDF", allow_preload=True, verbose="error"
                )
        command = [sys.executable, "-m", "mne_mpss", "bids", root, out]
        question = [
            "--regions",
            "hand=precentral,postcentral",
            "--lateral",
            "--tmin",
            "0.5",
            "--tmax",
            "2.5",
        ]
        for level in (
            ["participant", "--no-report", "--quiet"],
            ["group", *question, "--bands", "beta=13-30"],
        ):
            subprocess.run([*command, *level, "--compare", "T1", "T2"], check=True)
        for path in sorted(out.glob("group_*_timeline_power.csv")):
            table = pd.read_csv(path).query("band == 'beta'")
            print(table[["contrast", "region", "effect", "p_value"]].to_string(index=False))


def _scene(seed: int, kind: str, n_epochs: int = 100) -> tuple[mne.EpochsArray, np.ndarray]:
    """Simulate two patches at 0 dB in the wrong head. Return the epochs, and where those lie."""
    rng, head = np.random.default_rng(seed), heads.wrong_head("recorded")
    centres, total = head.draw_centres(2, 0.06, rng).astype(int), n_epochs * N_TIMES
    fields = np.transpose([head.patch(centre, 6e-4, 25, rng) for centre in centres])
    sources = rhythms(2, total, SFREQ, rng)
    is_on = np.tile((ON[0] <= TIMES) & (ON[1] > TIMES), n_epochs)
    if kind == "link":
        sources[1] += is_on * np.roll(sources[0], rng.integers(2, 5))
    elif kind == "fall":
        sources[0] *= 1 - is_on / 2
    elif kind == "responses":
        # One follows the other, and each varies in size by itself.
        for source, peak in zip(sources, (0.3, 0.33), strict=True):
            wave = np.exp(-(((TIMES - peak) / 0.04) ** 2))
            source += 3 * np.outer(rng.normal(1, 0.3, n_epochs), wave).ravel()
    clean = fields @ sources
    data = 1e-5 * (clean / clean.std() + brain_noise(head, total, SFREQ, rng) / head.scales)
    info = as_raw(data[:, :1], head.info, SFREQ).info
    trials = data.reshape(len(data), n_epochs, N_TIMES).swapaxes(0, 1)
    return mne.EpochsArray(trials, info, tmin=TMIN), head.positions[centres]


def _timeline(epochs: mne.BaseEpochs, **options: object) -> Timeline:
    return make_timeline(epochs, heads.template_forward("recorded"), **options)


def link(seeds: range) -> None:
    """Count how often a link of half a second is the strongest significant flow."""
    counts = np.zeros(3, int)
    for seed in seeds:
        epochs, places = _scene(seed, "link")
        timeline = _timeline(epochs)
        flow = timeline.flow * (timeline.p_value <= 0.05)
        _, target, source, window = np.unravel_index(flow.argmax(), flow.shape)
        regions = regions_of(timeline)
        apart = [
            np.linalg.norm(regions.cortex.positions[members] - place, axis=1).min()
            for members, place in zip(regions.members[[source, target]], places, strict=True)
        ]
        is_timely = flow.any() and ON[0] <= timeline.times[window] <= ON[1]
        is_off = np.abs(timeline.times - np.mean(ON)) > (np.ptp(ON) + timeline.window) / 2
        counts += [is_timely, is_timely and max(apart) < REACH, flow[..., is_off].any()]
        print(
            seed,
            f"at {timeline.times[window]} s, ends {np.round(np.multiply(1e3, apart))} mm off",
            flow.any(),
        )
    print("Of {}: {} at its time, {} also in place, {} at other times".format(len(seeds), *counts))


def nulls(seeds: range) -> None:
    """Count how often a fall of power, or responses with no link, make a flow."""
    for kind in ("fall", "responses"):
        found = [
            _timeline(_scene(seed, kind)[0], n_permutations=400).p_value.min() for seed in seeds
        ]
        print(f"{kind}: a significant flow in {np.sum(np.array(found) <= 0.05)} of {len(seeds)}")


def blinks(seeds: range) -> None:
    """Add a real person's mean blink, or only its main field, at about 0.5 s in every trial."""
    for seed in seeds:
        epochs, blink = _scene(seed, "none")[0], 150e-6 * real_blink((1, 2, 3, 7)[seed % 4])
        field = np.linalg.svd(blink)[0][:, :1]
        cases = {
            "no blinks": (0 * blink, True),
            "one field": (field @ field.T @ blink, True),
            "whole blink": (blink, True),
            "not cleaned": (blink, False),
        }
        for name, (added, cleans) in cases.items():
            data, rng = epochs.get_data(), np.random.default_rng(seed)
            for trial in data:
                start = round((rng.normal(0.5, 0.05) - TMIN) * SFREQ) - added.shape[1] // 2
                trial[:, start : start + added.shape[1]] += rng.uniform(0.6, 1.4) * added
            blinking = mne.EpochsArray(data, epochs.info, tmin=TMIN)
            timeline = _timeline(blinking, remove_artefacts=cleans, n_permutations=20)
            sizes = np.abs(timeline.power[..., timeline.times == 0.5])
            print(seed, f"{name}: median {np.median(sizes):.2f} dB, largest {sizes.max():.1f} dB")


def _noise(n_epochs: int) -> tuple[mne.EpochsArray, mne.Forward]:
    forward, rng = heads.template_forward("eeg64"), np.random.default_rng(0)
    gain = forward["sol"]["data"][:, ::12].astype(float)
    root = np.linalg.qr(gain.T, mode="r").T / np.linalg.norm(gain) * 8e-5 + 3e-6 * np.eye(64)
    data = np.empty((n_epochs, 64, 500))
    for trial in data:
        trial[:] = root @ signal.lfilter([0.4], [1, -0.9], rng.standard_normal(trial.shape))
    return mne.EpochsArray(data, heads.sensor_info("eeg64"), tmin=-0.5), forward


def speed(_: range) -> None:
    """Time 100 trials of 2 s against Morlet wavelets, then take the memory of ten times as many."""
    from mne_connectivity import spectral_connectivity_epochs

    epochs, forward = _noise(100)
    regions, starts = extract_regions(epochs, forward), (time.process_time(), time.perf_counter())
    lows, highs = zip(*make_timeline(epochs, forward).bands.values(), strict=True)
    ours = np.subtract((time.process_time(), time.perf_counter()), starts)
    print("make_timeline: {:.1f} s of CPU, {:.1f} s".format(*ours))
    for freqs in (np.array([2.5, 6, 10.5, 21, 37]), np.arange(2.0, 45, 2)):
        starts = time.process_time(), time.perf_counter()
        wavelets = {"mode": "cwt_morlet", "cwt_freqs": freqs, "cwt_n_cycles": freqs / 2}
        spectral_connectivity_epochs(
            regions,
            method="imcoh",
            fmin=lows,
            fmax=highs,
            faverage=True,
            verbose="error",
            **wavelets,
        )
        theirs = np.subtract((time.process_time(), time.perf_counter()), starts)
        print(
            f"{len(freqs)} wavelets: {theirs[0]:.1f} s of CPU",
            "ratios:",
            np.round(ours / theirs, 2),
        )
    subprocess.run([sys.executable, __file__, "memory"], check=True)


def memory(_: range) -> None:
    """Take the peak memory of 1,000 trials, with the data and Python itself."""
    make_timeline(*_noise(1000))
    status = Path("/proc/self/status")  # on Linux, getrusage counts the parent's peak too
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if status.exists():
        peak = 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    print(f"1,000 trials: {peak / 1e9:.2f} GB")


def main() -> None:
    """Run the parts that are named."""
    parts = (posner, fists, bids, link, nulls, halves, blinks, speed, memory)
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=by_name)
    parser.add_argument("--seeds", type=int, nargs=2, default=(1000, 1020), metavar=("FROM", "TO"))
    args = parser.parse_args()
    mne.set_log_level("warning")
    for name in args.parts:
        print(by_name[name].__doc__)
        by_name[name](range(*args.seeds))


if __name__ == "__main__":
    main()

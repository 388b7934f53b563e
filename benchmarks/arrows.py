"""The default fit's arrows against known links, no links, reversed time and a second recording.

    python benchmarks/arrows.py --out DIR
    python benchmarks/arrows.py --out DIR --scenes wrong retest --rerun

Each scene and seed is computed once and kept in DIR. The default seeds, and the people in HELD_OUT,
are for reporting: develop and tune on others. "bands" splits the flow by band and sets it beside
the connectome's. It needs MNE_MPSS_TEST_DATA (see heads.py).
"""

import time
import tracemalloc
from dataclasses import replace
from functools import partial
from itertools import permutations, product
from pathlib import Path
from types import SimpleNamespace

import connectome
import heads
import lagged_scenes
import mne
import numpy as np
import scenes
from connectome import HELD_OUT, PEOPLE, REPORT_SEEDS, TEN_TWENTY
from connectome_scores import RUNS, agreement, far_from_eyes, read_task, sharpness, true_pairs
from output import cached, write_table
from scipy import fft
from selection import parse_selection
from study_scenes import participants, read_rest, shared_link

from mne_mpss import LaggedConnectivity, Penalties, make_connectome, make_forward, make_mpss
from mne_mpss.connectome._flow import flow_scores
from mne_mpss.connectome._test import sign_test
from mne_mpss.model._connectivity import flow_of

ALPHA, LAG_TOLERANCE = 0.05, 12.5
BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 40)}
SHORT = {
    "evoked-2": "The paper's 18 samples, 2 sources",
    "evoked-5": "The paper's 18 samples, 5 sources",
    "rest-eeg": "The paper's 30 samples, 5 sources",
    "rest-eeg-null": "No links: the paper's 30 samples",
}
SCENES = connectome.SCENES | {
    "chain": (
        "A chain of three",
        partial(lagged_scenes.network, n_sources=3, n_links=2, graph=0.7 * np.eye(3, k=-1)),
    ),
    "slow": ("Delays of 40-100 ms, order 10", connectome.SCENES["slow"][1]),
}
TITLES = {name: title for name, (title, _) in SCENES.items()} | SHORT
LINKED = ("filtered", "wrong", "implant", "faint", "meg", "nineteen", "chain", "slow", "alpha")
LINKED += ("evoked-2", "evoked-5", "rest-eeg")
UNLINKED = (*connectome.UNLINKED, "rest-eeg-null")
N_BAND_SEEDS, N_STUDIES = 4, 2


def fit(
    inst: object, forward: mne.Forward, noise_cov: object = None, order: int = 5
) -> LaggedConnectivity:
    """Fit at the least cost. The arrows do not depend on the options of the fit that are set."""
    quick = {"penalties": Penalties(state=1, coef_l2=1e3), "n_components": 4, "max_iter": 1}
    return make_mpss(inst, forward, noise_cov, order=order, tol=0, **quick).connectivity


def run_scene(scene: str, seed: int) -> dict:
    """Score one simulated recording."""
    if scene in SHORT:
        truth, forward = scenes.draw(scene, seed)
        data = SimpleNamespace(positions=truth.positions, links=truth.links, reach=0.03)
        conn = fit(truth.epochs, forward, truth.noise_cov)
    else:
        data = SCENES[scene][1](seed)
        epochs = data.epochs
        if scene == "nineteen":
            epochs.pick([name for name in epochs.ch_names if name.upper() in TEN_TWENTY])
        conn = fit(epochs, data.forward, order=10 if scene == "slow" else 5)
    links = conn.find_links()
    if scene in UNLINKED:
        scores = flow_of(conn).scores.sum(axis=1, dtype=float)
        scores /= scores.std(axis=0)
        return {"any": links.significant.any(), "neighbours": np.mean(scores[1:] * scores[:-1])}
    pairs, on_time = true_pairs(data, flow_of(conn)), []
    for own, delay in zip(pairs, [] if scene in SHORT else _delays(data), strict=False):
        if (found := own & links.significant).any():
            lag = links.lag_ms.flat[(links.effect * found).argmax()]
            on_time.append(abs(lag - delay) <= LAG_TOLERANCE)
    return {
        "mass": sharpness(links.effect, pairs)[0],
        "found": (pairs & links.significant).any(axis=(1, 2)).mean(),
        "false": np.sum(links.significant & ~pairs.any(axis=0)),
        "on_time": on_time,
    }


def _delays(data: lagged_scenes.DataSet) -> list[float]:
    """Return each link's delay in ms, from the regression of the true target on all its senders."""
    delays, span = [], round(0.125 * data.raw.info["sfreq"])
    for target, senders in enumerate(data.links):
        if senders.any():
            past = np.vstack([np.roll(data.sources[senders], lag, 1) for lag in range(span)])
            weights = np.linalg.solve(past @ past.T, past @ data.sources[target])
            delays += list(np.abs(weights).reshape(span, -1).argmax(axis=0))
    return [1e3 * delay / data.raw.info["sfreq"] for delay in delays]


def run_person(person: int, task: str) -> dict:
    """Find the links in six minutes of a real person, and the connectome's flow beside them."""
    epochs, forward = read_task(person, task), heads.template_forward("recorded")
    links = fit(epochs, forward).find_links()
    return {
        "counted": far_from_eyes(links.names),
        "flow": links.effect,
        "connectome": make_connectome(epochs, forward, bands={"broad": (1, 40)}).flow[0],
        "signs": np.sign(links.effect) * (links.p_value <= ALPHA),
        "links": links.significant,
    }


def run_reversed(person: int) -> dict:
    """Fit a real minute at the defaults, forwards and backwards."""
    raw = heads.read_run(person, 1).filter(1, 40).set_eeg_reference(projection=True)
    epochs = mne.make_fixed_length_epochs(raw, 2.0, preload=True)
    backwards = epochs.copy().apply_function(lambda x: x[..., ::-1], channel_wise=False)
    forward = heads.template_forward("recorded")
    conns = [make_mpss(each, forward).connectivity for each in (epochs, backwards)]
    nodes = conns[0].source_indices
    between = ~np.eye(len(nodes), dtype=bool)
    flows = [conn.find_links().effect.ravel() for conn in conns]
    coefs = [conn.between(targets=nodes, sources=nodes)[between].ravel() for conn in conns]
    return {"flow": np.corrcoef(flows)[0, 1], "coef": np.corrcoef(coefs)[0, 1]}


def run_cost(sensors: str, seconds: int) -> dict:
    """Time the default call and then the links. Of a long recording, measure their memory alone."""
    data = lagged_scenes.network(REPORT_SEEDS[0], sensors=sensors, seconds=seconds)
    epochs, forward = data.epochs, data.forward
    del data
    marks = [time.process_time()]
    conn = fit(epochs, forward) if seconds > 120 else make_mpss(epochs, forward).connectivity
    marks.append(time.process_time())
    tracemalloc.start()
    links = conn.find_links()
    marks.append(time.process_time())
    reliability = links.reliability
    marks.append(time.process_time())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"seconds": np.diff(marks), "gigabytes": peak / 1e9, "reliability": reliability}


def band_scores(conn: LaggedConnectivity) -> list[np.ndarray]:
    """Return the model's and the connectome's scores (piece, band, pair) of the same pieces."""
    flow = flow_of(conn)
    model, signals = flow.refit._model, flow._signals
    cosines, n_times = fft.dct(model.states), signals.data.shape[2]
    hertz = np.arange(n_times) * signals.sfreq / (2 * n_times)
    ours = [
        replace(model, states=fft.idct(cosines * ((hertz >= low) & (hertz < high))))
        .scores(flow._regions.members)
        .sum(axis=1)
        for low, high in BANDS.values()
    ]
    shares = np.outer(flow.own_share, flow.own_share)[np.triu_indices(len(flow.names), 1)]
    pairwise = flow_scores(signals.series(), signals.sfreq, np.array([*BANDS.values()], float))
    return [np.stack(ours, axis=1), pairwise.swapaxes(0, 1) * shares]


def _tested(scores: np.ndarray) -> tuple[np.ndarray, ...]:
    return sign_test(scores, 1000, np.random.default_rng(0))


def run_band_scene(scene: str, seed: int) -> dict:
    """Give each flow's mass in each band, and the share of links with a significant true pair."""
    data = SCENES[scene][1](seed)
    conn = fit(data.epochs, data.forward)
    pairs, tests = true_pairs(data, flow_of(conn)), list(map(_tested, band_scores(conn)))
    passed = [(p <= ALPHA) & (flow > 0) for flow, _, p in tests]
    return {
        "mass": [[sharpness(band, pairs)[0] for band in flow] for flow, *_ in tests],
        "detected": [[(pairs & band).any(axis=(1, 2)).mean() for band in each] for each in passed],
    }


def run_band_person(person: int) -> dict:
    """Give each flow's retest in each band."""
    forward = heads.template_forward("recorded")
    conns = [fit(read_task(person, task), forward) for task in RUNS]
    first, second = ([_tested(each)[0] for each in band_scores(conn)] for conn in conns)
    counted = far_from_eyes(flow_of(conns[0]).names)
    same = partial(agreement, counted=counted)
    return {"retest": [list(map(same, *both)) for both in zip(first, second, strict=True)]}


def _roots(conn: LaggedConnectivity) -> np.ndarray:
    means = np.mean(band_scores(conn), axis=1)
    return np.sign(means) * np.sqrt(np.abs(means))


def run_band_study(seed: int) -> dict:
    """Tell in which bands each flow finds the link that fourteen simulated people share."""
    people, roots = shared_link(seed), []
    for person in people:
        roots.append(_roots(conn := fit(person.epochs, person.forward)))
    (pairs,) = true_pairs(people[0], flow_of(conn))
    tests = map(_tested, np.swapaxes(roots, 0, 1))
    return {"found": [((p <= ALPHA) & (f > 0) & pairs).any(axis=(1, 2)) for f, _, p in tests]}


def run_band_control(name: str) -> dict:
    """Tell in which bands each flow runs from front to back, in a person at rest."""
    raw = read_rest("dementia", name)
    conn = fit(raw, make_forward(raw.info))
    fronts = flow_of(conn).positions[:, 1]
    first, second = np.triu_indices(len(fronts), 1)
    return {"backwards": _roots(conn) @ (fronts[first] - fronts[second]) < 0}


def _write_bands(result: object, seeds: list[int], out: Path) -> None:
    sets = [result(run_band_scene, *key) for key in product(LINKED[:3], seeds[:N_BAND_SEEDS])]
    people = [result(run_band_person, person) for person in HELD_OUT]
    studies = [result(run_band_study, seed) for seed in seeds[:N_STUDIES]]
    controls = participants("dementia").query("group == 'control'").index
    rest = [result(run_band_control, name) for name in controls]
    rows = [
        [f"{title} ({len(runs)})"]
        + [f"{a:z.2f} / {b:z.2f}" for a, b in np.mean([run[key] for run in runs], axis=0).T]
        for title, runs, key in [
            ("Mass, in scenes", sets, "mass"),
            ("Links with a significant pair", sets, "detected"),
            ("Retest, in people", people, "retest"),
            ("Studies that find a shared link", studies, "found"),
            ("People whose flow runs backwards", rest, "backwards"),
        ]
    ]
    write_table(out / "arrows_bands.rst", ["Model / connectome", *BANDS], rows)


def _retest_row(results: dict, people: tuple[int, ...]) -> list[str]:
    first, second = RUNS
    counted = np.array(results[people[0], first]["counted"])

    def mean(key: str, pairs: object, power: float = 1) -> str:
        flows = np.array([(results[a, first][key], results[b, second][key]) for a, b in pairs])
        flows = np.sign(flows) * np.abs(flows) ** power
        return f"{np.mean([agreement(*two, counted) for two in flows]):z.2f}"

    same = [(person, person) for person in people]
    signs = np.concatenate(
        [
            np.array(results[person, other]["signs"])[results[person, task]["links"] & counted]
            for person, (task, other) in product(people, permutations(RUNS))
        ]
    )
    return [
        *(f"{mean('flow', same, power)} / {mean('connectome', same, power)}" for power in (1, 0.5)),
        mean("flow", permutations(people, 2)) if people[1:] else "",
        f"{np.sum(signs > 0)} of {len(signs)}",
        f"{np.sum(signs < 0)}",
    ]


def _linked_row(runs: list[dict]) -> list[str]:
    mass, found, false = (np.mean([run[key] for run in runs]) for key in ("mass", "found", "false"))
    on_time = np.concatenate([run["on_time"] for run in runs])
    lag = f"{on_time.mean():.0%}" if len(on_time) else ""
    return [str(len(runs)), f"{mass:.2f}", f"{found:.0%}", f"{false:.1f}", lag]


def main(argv: list[str] | None = None) -> None:
    """Compute the selected results that are missing, and write their tables."""
    parts = [*LINKED, *UNLINKED, "retest", "reversed", "bands", "cost"]
    args = parse_selection(argv, __doc__, [], parts, REPORT_SEEDS)

    def result(run: object, *keys: object) -> dict:
        path = args.out / "arrows" / ("-".join(map(str, (run.__name__, *keys))) + ".json")
        with mne.use_log_level("warning"):
            return cached(path, partial(run, *keys), args.rerun)

    chosen = [scene for scene in args.scenes if scene in TITLES]
    runs = {scene: [result(run_scene, scene, seed) for seed in args.seeds] for scene in chosen}
    if rows := [[TITLES[s], *_linked_row(runs[s])] for s in LINKED if s in runs]:
        header = ["Scene", "Sets", "Mass", "Links found", "False per set", "Lag right"]
        write_table(args.out / "arrows_scenes.rst", header, rows)
    if rows := [
        [
            TITLES[scene],
            f"{sum(run['any'] for run in runs[scene])} of {len(runs[scene])}",
            f"{np.mean([run['neighbours'] for run in runs[scene]]):z.2f}",
        ]
        for scene in UNLINKED
        if scene in runs
    ]:
        write_table(
            args.out / "arrows_nulls.rst", ["Scene", "Sets with a link", "Neighbours"], rows
        )
    if "retest" in args.scenes:
        results = {key: result(run_person, *key) for key in product(PEOPLE, RUNS)}
        groups = {f"S{person:03}": (person,) for person in HELD_OUT}
        groups |= {"These three, held out": HELD_OUT, "All seven": PEOPLE}
        header = ["Model / connectome", "Correlation", "Of roots", "Between", "Recur", "Reversed"]
        rows = [[title, *_retest_row(results, people)] for title, people in groups.items()]
        write_table(args.out / "arrows_retest.rst", header, rows)
    if "reversed" in args.scenes:
        found = [result(run_reversed, person) for person in HELD_OUT]
        rows = [[key, *(f"{run[key]:.3f}" for run in found)] for key in ("flow", "coef")]
        header = ["Correlation", *(f"S{person:03}" for person in HELD_OUT)]
        write_table(args.out / "arrows_reversed.rst", header, rows)
    if "bands" in args.scenes:
        _write_bands(result, args.seeds, args.out)
    if "cost" in args.scenes:
        rows = []
        for sensors, seconds in (("eeg64", 120), ("meg", 120), ("meg", 1200)):
            run = result(run_cost, sensors, seconds)
            times = [f"{each:.1f}" for each in run["seconds"]]
            times[0] = "" if seconds > 120 else times[0]
            rows.append([f"{sensors}, {seconds // 60} min", *times, f"{run['gigabytes']:.2f}"])
        header = ["Data", "Fit (s)", "Links (s)", "Reliability (s)", "Their memory (GB)"]
        write_table(args.out / "arrows_cost.rst", header, rows)


if __name__ == "__main__":
    main()

"""Time and memory of mne-mpss beside its baselines, all measured in one run.

    python benchmarks/speed.py --out DIR [--rows NAME ...] [--threads 2] [--quick]

Writes speed.rst (a table), speed_machine.rst and speed_scaling.png. Run it on an idle machine with
12 GB of free memory. Each job is a fresh process; its memory includes Python and its input.
Measurements are kept in DIR, so a run can be resumed or done in parts; --rerun replaces them.
"""

import argparse
import json
import os
import pickle
import platform
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np
import psutil
import scipy
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from output import COLOURS, cached, save_figure, write_table
from scipy.linalg import block_diag

from mne_mpss.simulation import make_template_forward, resting_coef, simulate_network

HEADER = ["What", "Seconds", "Peak GB", "Result", "Target", "Met"]
N_SOURCES = {"oct5": 2052, "oct6": 8196, "all": 20484}
# The tenfold sizes would otherwise take most of the run. All iterations cost about the same.
SCALING_ITERATIONS = 3
THREAD_VARIABLES = ["OPENBLAS", "MKL", "OMP"]


@dataclass(frozen=True)
class Size:
    """A simulated resting recording: networks of five patches under brain noise, at 5 dB."""

    sensors: str = "meg"
    n_times: int = 175
    n_epochs: int = 200
    spacing: str = "oct6"
    n_networks: int = 1


EVERYDAY = Size()
PAPER_EEG = Size("eeg", 18, spacing="oct5")
PAPER_MEG = Size("meg", 30, spacing="oct5")
RACE = Size("eeg", 120, spacing="oct5")
TEN_MINUTES = Size("eeg", 150_000, 1, "oct5")
SCALED = {
    "samples": {n / 175: replace(EVERYDAY, n_times=n) for n in (18, 175, 1750)},
    "epochs": {n / 200: replace(EVERYDAY, n_epochs=n) for n in (20, 200, 2000)},
    "sources": {n / 8196: replace(EVERYDAY, spacing=name) for name, n in N_SOURCES.items()},
}


class Bench:
    """Runs jobs, each once, on scenes that it simulates when first needed."""

    def __init__(self, options: argparse.Namespace, scratch: Path) -> None:
        self.options, self.scratch = options, scratch
        self.fresh: set[Path] = set()

    def __call__(self, job: str, size: Size, *arguments: float, threads: int = 0) -> dict:
        """Return the measurements of one job."""
        threads = threads or self.options.threads
        if self.options.quick:
            n_times, n_epochs = min(size.n_times, 18), min(size.n_epochs, 40)
            size = Size("eeg32", n_times * (40 // n_epochs), n_epochs, "oct5")
        name = "-".join(map(str, (job, *astuple(size), *arguments, threads)))
        path = self.options.out / "speed" / f"{name}.json"
        rerun = self.options.rerun and path not in self.fresh
        self.fresh.add(path)
        return cached(path, lambda: self._run(job, size, arguments, threads), rerun)

    def _run(self, job: str, size: Size, arguments: tuple, threads: int) -> dict:
        print(f"{job}, {threads} thread(s), {size}", file=sys.stderr, flush=True)
        result, script = self.scratch / "result.json", Path(__file__).with_name("speed_jobs.py")
        limits = {f"{name}_NUM_THREADS": str(threads) for name in THREAD_VARIABLES}
        command = [sys.executable, script, job, self._scene(size), result]
        subprocess.run([*command, *map(json.dumps, arguments)], check=True, env=os.environ | limits)
        return json.loads(result.read_text())

    def _scene(self, size: Size) -> Path:
        path = self.scratch / "-".join(map(str, astuple(size)))
        if not path.exists():
            forward = make_template_forward(size.sensors, size.spacing)
            network = resting_coef().transpose(2, 0, 1)
            simulation = simulate_network(
                make_template_forward(size.sensors, "all"),
                np.dstack([block_diag(*[lag] * size.n_networks) for lag in network]),
                area=6e-4,
                min_distance=0.045 if size.n_networks == 1 else 0.03,
                n_epochs=size.n_epochs,
                n_times=size.n_times,
                noise="brain",
            )
            scene = simulation.epochs, forward, simulation.noise_cov, simulation.labels_on(forward)
            with path.open("wb") as file:
                pickle.dump(scene, file, protocol=5)
        return path


def _row(what: str, job: dict, result: str = "", target: str = "", met: bool | None = None) -> list:
    verdict = "" if met is None else "yes" if met else "no"
    return [what, f"{job['seconds']:,.3g}", f"{job['gigabytes']:.2f}", result, target, verdict]


def _against_two_stage(bench: Bench, what: str, job: dict, limit: int) -> list:
    ratio = job["seconds"] / bench("two_stage", EVERYDAY)["seconds"]
    return _row(what, job, f"{ratio:.2g} × two-stage", f"at most {limit} ×", ratio <= limit)


def _baselines(bench: Bench) -> Iterator[list]:
    product = bench("matrix_multiply", PAPER_EEG)
    yield _row("Matrix product, 2,000 square", product, f"{product['gflops']:.0f} GFLOP/s")
    yield _row("Two-stage pipeline, everyday", bench("two_stage", EVERYDAY))
    for n_sources in (40,) if bench.options.quick else (150, 300, 600):
        job = bench("equation_24", PAPER_EEG, n_sources)
        result = f"{job['seconds'] / job['ours']:,.0f} × our iteration"
        yield _row(
            f"Eq. 24 solved once by SciPy, paper EEG cut to {n_sources} sources", job, result
        )


def _race(bench: Bench) -> Iterator[list]:
    plain = bench("plain", RACE, threads=1)
    yield _row("60 plain iterations on one thread, 108 × 120 × 2,052", plain)
    job = bench("race", RACE, plain["objective"])
    ratio = plain["seconds"] / job["seconds"]
    what = f"``solve`` to the same objective ({job['iterations']} iterations)"
    yield _row(what, job, f"{ratio:.1f} × faster", "at least 6 ×", ratio >= 6)


def _paper(bench: Bench) -> Iterator[list]:
    for name, size in (("EEG", PAPER_EEG), ("MEG", PAPER_MEG)):
        job = bench("default", size)
        yield _row(f"Default call, paper {name}", job, "", "under 1 GB", job["gigabytes"] < 1)


def _everyday(bench: Bench) -> Iterator[list]:
    job = bench("default", EVERYDAY)
    yield _against_two_stage(bench, "Default call, everyday", job, 15)
    yield _row("The same, memory", job, "", "under 3 GB", job["gigabytes"] < 3)


def _focal(bench: Bench) -> Iterator[list]:
    job = bench("focal", EVERYDAY)
    yield _against_two_stage(bench, f"Focal prior and ``find_links``, {job['nodes']} nodes", job, 3)


def _links(bench: Bench) -> Iterator[list]:
    job = bench("links", replace(EVERYDAY, n_networks=4))
    yield _against_two_stage(bench, f"``find_links`` alone, {job['nodes']} nodes", job, 5)


def _scaled(bench: Bench, size: Size) -> dict:
    return bench("default", size, *([] if bench.options.full else [SCALING_ITERATIONS]))


def _scaled_name(bench: Bench) -> str:
    return "Default call" + (
        "" if bench.options.full else f" cut to {SCALING_ITERATIONS} iterations"
    )


def _scaling(bench: Bench) -> Iterator[list]:
    base = _scaled(bench, EVERYDAY)
    yield _row(f"{_scaled_name(bench)}, everyday", base)
    for axis in ("samples", "epochs"):
        job = _scaled(bench, SCALED[axis][10])
        time, memory = (job[key] / base[key] for key in ("seconds", "gigabytes"))
        result, met = f"{time:.1f} × time, {memory:.1f} × memory", max(time, memory) <= 12
        yield _row(f"The same, ten times the {axis}", job, result, "at most 12 ×", met)
    job = _scaled(bench, replace(EVERYDAY, spacing="all"))
    yield _row("The same, 20,484 sources", job, f"{job['seconds'] / base['seconds']:.2f} × time")
    _plot_scaling(bench)


def _sources(bench: Bench) -> Iterator[list]:
    base = bench("iteration", EVERYDAY)
    yield _row("One plain iteration, everyday", base)
    job = bench("iteration", replace(EVERYDAY, spacing="all"))
    ratio = job["seconds"] / base["seconds"]
    yield _row("The same, 20,484 sources", job, f"{ratio:.2f} × time", "within 15%", ratio < 1.15)


def _threads(bench: Bench) -> Iterator[list]:
    cases = [("One plain iteration, everyday", "iteration", EVERYDAY)]
    cases.append(("Default call, paper EEG", "default", PAPER_EEG))
    for what, name, size in cases:
        one, two = (bench(name, size, threads=threads) for threads in (1, 2))
        ratio = one["seconds"] / two["seconds"]
        result = f"two are {ratio:.2f} × faster"
        yield _row(f"{what}, on one thread", one, result, "at least 1 ×", ratio >= 1)


def _long(bench: Bench) -> Iterator[list]:
    yield _row("Default call, ten minutes of EEG as one epoch", bench("default", TEN_MINUTES))


def _plot_scaling(bench: Bench) -> None:
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    panels = {"seconds": "Time (s)", "gigabytes": "Peak memory (GB)"}
    for axes, (key, label) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        for (name, sizes), colour, marker in zip(SCALED.items(), COLOURS, "os^", strict=False):
            values = [_scaled(bench, size)[key] for size in sizes.values()]
            axes.loglog(list(sizes), values, marker=marker, color=colour, label=name.capitalize())
        base = _scaled(bench, EVERYDAY)[key]
        axes.loglog([1, 10], [base, 10 * base], ":", color="grey", label="Proportional")
        axes.set(xlabel="Multiple of the everyday size", ylabel=label)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
    figure.suptitle(_scaled_name(bench))
    figure.axes[0].legend(frameon=False)
    save_figure(figure, bench.options.out / "speed_scaling.png")


def _describe_machine(threads: int) -> str:
    processor, info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if info.exists() and "model name" in (text := info.read_text()):
        processor = text.split("model name")[1].splitlines()[0].strip("\t :")
    return (
        f"{processor}, {threads} threads, {psutil.virtual_memory().total / 1e9:.0f} GB of memory, "
        f"{platform.system()}; Python {platform.python_version()}, NumPy {np.__version__}, "
        f"SciPy {scipy.__version__}, MNE {mne.__version__}.\n"
    )


ROWS: dict[str, Callable[[Bench], Iterator[list]]] = {
    "baselines": _baselines,
    "race": _race,
    "paper": _paper,
    "everyday": _everyday,
    "focal": _focal,
    "links": _links,
    "sources": _sources,
    "threads": _threads,
    "long": _long,
    "scaling": _scaling,
}


def main(argv: list[str] | None = None) -> None:
    """Measure the chosen rows and write their table."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--rows", nargs="+", choices=list(ROWS), default=list(ROWS))
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--rerun", action="store_true", help="measure the chosen rows again")
    parser.add_argument("--full", action="store_true", help="let the scaling rows converge")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that it runs")
    options = parser.parse_args(argv)
    if options.quick:
        options.out /= "quick"
    options.out.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory() as scratch, mne.use_log_level("warning"):
        bench = Bench(options, Path(scratch))
        rows = [row for name in options.rows for row in ROWS[name](bench)]
    write_table(options.out / "speed.rst", HEADER, rows)
    (options.out / "speed_machine.rst").write_text(_describe_machine(options.threads))


if __name__ == "__main__":
    main()

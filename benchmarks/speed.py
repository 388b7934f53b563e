"""Time and memory of mne-mpss beside its baselines, all measured in one run.

    python benchmarks/speed.py --out DIR [--rows NAME ...] [--threads 2] [--quick]

Writes speed.rst (a table), speed_machine.rst and speed_scaling.png. Run it on an idle machine with
8 GB of free memory. Each job is a fresh process; its memory includes Python and its input.
Measurements are kept in DIR, so a run can be resumed or done in parts; --rerun replaces them.
The rows named "real..." need MNE_MPSS_TEST_DATA to name the folder that holds ``real/``.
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

import heads
import mne
import numpy as np
import psutil
import scipy
from connectome_scores import read_task
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from output import COLOURS, cached, save_figure, write_table
from real_files import FILES
from scipy.linalg import block_diag

from mne_mpss.simulation import make_template_forward, resting_coef, simulate_network

HEADER = ["What", "Seconds", "Peak GB", "Result"]
N_SOURCES = {"oct5": 2052, "oct6": 8196, "all": 20484}
THREAD_VARIABLES = ["OPENBLAS", "MKL", "OMP"]


@dataclass(frozen=True)
class Size:
    """A simulated resting recording: networks of five patches under brain noise."""

    sensors: str = "meg"
    n_times: int = 175
    n_epochs: int = 200
    spacing: str = "oct6"
    n_networks: int = 1
    snr_db: float = 5.0


@dataclass(frozen=True)
class Real:
    """A real recording, which comes with no noise covariance."""

    name: str


EVERYDAY = Size(snr_db=0.0)
PAPER_EEG = Size("eeg", 18, spacing="oct5")
PAPER_MEG = Size("meg", 30, spacing="oct5")
RACE = Size("eeg", 120, spacing="oct5")
HOUR = Size("eeg64", 500, 1800, "oct5")
MINUTE, SIX_MINUTES, SEIZURE = Real("minute"), Real("six minutes"), Real("seizure")
BASE = Size("eeg64", 250, 100)
SCALED = {
    "samples": {n / 250: replace(BASE, n_times=n) for n in (25, 250, 2500)},
    "epochs": {n / 100: replace(BASE, n_epochs=n) for n in (10, 100, 1000)},
    "sources": {n / 8196: replace(BASE, spacing=name) for name, n in N_SOURCES.items()},
}
ONE_EPOCH = {minutes: Size("eeg64", 15_000 * minutes, 1, "oct5") for minutes in (1, 10)}


def _simulate(size: Size) -> tuple:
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
        snr_db=size.snr_db,
    )
    return simulation.epochs, forward, simulation.noise_cov, simulation.labels_on(forward)


def _read(real: Real) -> tuple:
    if real == SEIZURE:
        inputs = FILES["P2"].read("oct5")
        return inputs.inst, inputs.forward, None, []
    if real == SIX_MINUTES:
        return read_task(1, "executed"), heads.template_forward("recorded"), None, []
    raw = heads.read_run(1, 1).filter(1, 40).set_eeg_reference(projection=True)
    epochs = mne.make_fixed_length_epochs(raw, 2.0, preload=True)
    return epochs, heads.template_forward("recorded"), None, []


class Bench:
    """Runs jobs, each once, on scenes that it simulates when first needed."""

    def __init__(self, options: argparse.Namespace, scratch: Path) -> None:
        self.options, self.scratch = options, scratch
        self.fresh: set[Path] = set()

    def __call__(
        self, job: str, size: Size | Real, *arguments: float | str, threads: int = 0
    ) -> dict:
        """Return the measurements of one job."""
        threads = threads or self.options.threads
        if self.options.quick and isinstance(size, Size):
            n_times, n_epochs = min(size.n_times, 18), min(size.n_epochs, 40)
            size = Size("eeg32", n_times * (40 // n_epochs), n_epochs, "oct5")
        name = "-".join(map(str, (job, *astuple(size), *arguments, threads)))
        path = self.options.out / "speed" / f"{name}.json"
        rerun = self.options.rerun and path not in self.fresh
        self.fresh.add(path)
        return cached(path, lambda: self._run(job, size, arguments, threads), rerun)

    def _run(self, job: str, size: Size | Real, arguments: tuple, threads: int) -> dict:
        print(f"{job}, {threads} thread(s), {size}", file=sys.stderr, flush=True)
        result, script = self.scratch / "result.json", Path(__file__).with_name("speed_jobs.py")
        limits = {f"{name}_NUM_THREADS": str(threads) for name in THREAD_VARIABLES}
        command = [sys.executable, script, job, self._scene(size), result]
        subprocess.run([*command, *map(json.dumps, arguments)], check=True, env=os.environ | limits)
        return json.loads(result.read_text())

    def _scene(self, size: Size | Real) -> Path:
        path = self.scratch / "-".join(map(str, astuple(size)))
        if not path.exists():
            with path.open("wb") as file:
                pickle.dump(_read(size) if isinstance(size, Real) else _simulate(size), file, 5)
        return path


def _row(what: str, job: dict, result: str = "") -> list:
    return [what, f"{job['seconds']:,.3g}", f"{job['gigabytes']:.2f}", result]


def _against_two_stage(bench: Bench, name: str, size: Size | Real, title: str) -> list:
    job = bench(name, size)
    ratio = job["seconds"] / bench("two_stage", size)["seconds"]
    if name == "default":
        what = f"Default call, {title} ({job['iterations']} iterations)"
    else:
        what = f"Focal call with links, {title} ({job['nodes']} nodes)"
    return _row(what, job, f"{ratio:.2g} × two-stage")


def _adaptive(bench: Bench, size: Size | Real, title: str) -> list:
    job = bench("default", size, "adaptive")
    ratio = job["seconds"] / bench("default", size)["seconds"]
    return _row(f"Adaptive prior, {title}", job, f"{ratio:.2g} × default")


def _growth(what: str, job: dict, base: dict) -> list:
    time, memory = (job[key] / base[key] for key in ("seconds", "gigabytes"))
    return _row(what, job, f"{time:.1f} × time, {memory:.1f} × memory")


def _baselines(bench: Bench) -> Iterator[list]:
    product = bench("matrix_multiply", PAPER_EEG)
    yield _row("Matrix product, 2,000 square", product, f"{product['gflops']:.0f} GFLOP/s")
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
    yield _row(what, job, f"{ratio:.1f} × faster")


def _real(bench: Bench) -> Iterator[list]:
    for size, title in ((MINUTE, "real minute"), (SEIZURE, "real seizure")):
        yield _row(f"Two-stage pipeline, {title}", bench("two_stage", size))
        yield _against_two_stage(bench, "default", size, title)
        yield _adaptive(bench, size, title)


def _real_focal(bench: Bench) -> Iterator[list]:
    yield _against_two_stage(bench, "focal", MINUTE, "real minute")


def _real_command(bench: Bench) -> Iterator[list]:
    base = bench("command", MINUTE, "script")["seconds"]
    yield ["A script that reads and fits the real minute, focal", f"{base:.3g}", "", ""]
    for how, what in (
        ("report", "``mne-mpss fit --prior focal``"),
        ("bare", "With ``--no-report``"),
    ):
        seconds = bench("command", MINUTE, how)["seconds"]
        yield [what, f"{seconds:.3g}", "", f"{seconds / base:.2g} × the script"]


def _real_connectome(bench: Bench) -> Iterator[list]:
    peer = bench("imaginary_coherence", SIX_MINUTES)
    yield _row("Minimum norm and imaginary coherence, six real minutes", peer)
    for n_regions in (68, 200):
        job = bench("connectome", SIX_MINUTES, n_regions)
        ratio = f"{job['seconds'] / peer['seconds']:.2g} × that" if n_regions == 68 else ""
        yield _row(f"Connectome of {n_regions} regions, six real minutes", job, ratio)


def _real_group(bench: Bench) -> Iterator[list]:
    for measure in ("power", "flow", "coupling"):
        job = bench("group_test", SIX_MINUTES, 200, measure)
        yield _row(f"Group and age on {measure}, 200 files of six minutes", job)


def _long_connectome(bench: Bench) -> Iterator[list]:
    job = bench("connectome", Size("meg", 500, 600, "oct5"), 68)
    yield _row("Connectome of 68 regions, 20 minutes of 306 channels", job)


def _paper(bench: Bench) -> Iterator[list]:
    for name, size in (("EEG", PAPER_EEG), ("MEG", PAPER_MEG)):
        yield _row(f"Default call, paper {name}", bench("default", size))


def _everyday(bench: Bench) -> Iterator[list]:
    yield _row("Two-stage pipeline, everyday", bench("two_stage", EVERYDAY))
    yield _against_two_stage(bench, "default", EVERYDAY, "everyday")
    yield _adaptive(bench, EVERYDAY, "everyday")
    job, best = bench("solver_rate", EVERYDAY), bench("matrix_multiply", PAPER_EEG)["gflops"]
    yield _row(
        "``solve`` alone, everyday", job, f"{job['gflops'] / best:.0%} of the matrix product"
    )


def _focal(bench: Bench) -> Iterator[list]:
    yield _against_two_stage(bench, "focal", EVERYDAY, "everyday")


def _links(bench: Bench) -> Iterator[list]:
    job = bench("links", Size(n_networks=4))
    yield _row(f"``find_links`` alone, everyday at 5 dB ({job['nodes']} nodes)", job)


def _hour(bench: Bench) -> Iterator[list]:
    job = bench("focal", HOUR)
    yield _row(f"Focal call with links, an hour of EEG ({job['nodes']} nodes)", job)


def _scaling(bench: Bench) -> Iterator[list]:
    base = bench("default", BASE)
    yield _row("Default call, base size", base)
    for axis in ("samples", "epochs"):
        yield _growth(f"The same, ten times the {axis}", bench("default", SCALED[axis][10]), base)
    yield _growth("The same, 20,484 sources", bench("default", replace(BASE, spacing="all")), base)
    _plot_scaling(bench)


def _threads(bench: Bench) -> Iterator[list]:
    for name, size in (("paper EEG", PAPER_EEG), ("paper MEG", PAPER_MEG)):
        one, two = (bench("default", size, threads=threads) for threads in (1, 2))
        result = f"two are {one['seconds'] / two['seconds']:.2f} × faster"
        yield _row(f"Default call, {name}, on one thread", one, result)


def _long(bench: Bench) -> Iterator[list]:
    one, ten = (bench("default", size) for size in ONE_EPOCH.values())
    yield _row("Default call, a minute of EEG as one epoch", one)
    yield _growth("The same, ten minutes", ten, one)


def _plot_scaling(bench: Bench) -> None:
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    panels = {"seconds": "Time (s)", "gigabytes": "Peak memory (GB)"}
    for axes, (key, label) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        for (name, sizes), colour, marker in zip(SCALED.items(), COLOURS, "os^", strict=False):
            values = [bench("default", size)[key] for size in sizes.values()]
            axes.loglog(list(sizes), values, marker=marker, color=colour, label=name.capitalize())
        base = bench("default", BASE)[key]
        axes.loglog([1, 10], [base, 10 * base], ":", color="grey", label="Proportional")
        axes.set(xlabel="Multiple of the base size", ylabel=label)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
    figure.suptitle("Default call")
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
    "real": _real,
    "real-focal": _real_focal,
    "real-command": _real_command,
    "real-connectome": _real_connectome,
    "real-group": _real_group,
    "connectome": _long_connectome,
    "everyday": _everyday,
    "focal": _focal,
    "links": _links,
    "hour": _hour,
    "paper": _paper,
    "threads": _threads,
    "long": _long,
    "scaling": _scaling,
    "baselines": _baselines,
    "race": _race,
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
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that it runs")
    options = parser.parse_args(argv)
    if options.quick:
        options.out /= "quick"
    if heads.real_folder() is None:
        print("Without MNE_MPSS_TEST_DATA the real rows are left out", file=sys.stderr)
        options.rows = [name for name in options.rows if not name.startswith("real")]
    options.out.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory() as scratch, mne.use_log_level("warning"):
        bench = Bench(options, Path(scratch))
        rows = [row for name in options.rows for row in ROWS[name](bench)]
    write_table(options.out / "speed.rst", HEADER, rows)
    (options.out / "speed_machine.rst").write_text(_describe_machine(options.threads))


if __name__ == "__main__":
    main()

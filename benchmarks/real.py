"""Where each method peaks on the real recordings that have an outside truth.

    python benchmarks/real.py --out DIR [--files NAME ...] [--methods NAME ...] [--rerun]

MNE_MPSS_TEST_DATA must name the folder that holds ``real/``. Writes real.rst. Results are kept in
DIR, and the table shows all that are there, so a run can be done in parts.
"""

import argparse
from functools import cache, partial
from pathlib import Path
from time import perf_counter

import heads
import mne
import numpy as np
from output import cached, write_table
from real_files import FILES, Inputs, label_at

from mne_mpss import apply_mpss


def _ours(inputs: Inputs, prior: str) -> tuple[list, np.ndarray]:
    inst, forward, noise_cov = inputs.inst, inputs.forward, inputs.noise_cov
    _, conn = apply_mpss(inst, forward, noise_cov, prior=prior, **inputs.window)
    return [hemi["vertno"] for hemi in forward["src"]], conn.source_rms


def _of_mne(inputs: Inputs, method: str) -> tuple[list, np.ndarray]:
    inst = inputs.inst.copy().crop(**inputs.window)
    noise_cov = mne.make_ad_hoc_cov(inst.info) if inputs.noise_cov is None else inputs.noise_cov
    inverse = mne.minimum_norm.make_inverse_operator(
        inst.info, inputs.forward, noise_cov, loose=0, fixed=True, depth=None
    )
    if isinstance(inst, mne.BaseEpochs):
        inst = mne.EvokedArray(np.hstack(list(inst.get_data())), inst.info)
    stc = mne.minimum_norm.apply_inverse(inst, inverse, 1 / 9, method)
    return stc.vertices, np.linalg.norm(stc.data, axis=1)


def _gamma_map(inputs: Inputs) -> tuple[list, np.ndarray]:
    """Whiten by the covariance, or else scale an ad hoc one to an amplitude SNR of 3."""
    inst, noise_cov = inputs.inst.copy().crop(**inputs.window), inputs.noise_cov
    if isinstance(inst, mne.BaseEpochs):
        inst = mne.EvokedArray(np.hstack(list(inst.get_data())), inst.info)
    if noise_cov is None:
        size = inst.copy().apply_proj().get_data().std()
        noise_cov = mne.make_ad_hoc_cov(inst.info, std={"eeg": size / 3})
    options = {"loose": 0, "depth": 0.8, "maxit": 1000, "tol": 1e-4}
    stc = mne.inverse_sparse.gamma_map(inst, inputs.forward, noise_cov, 1.0, **options)
    return stc.vertices, np.linalg.norm(stc.data, axis=1)


METHODS = {
    "default": ("Default", partial(_ours, prior="uniform")),
    "focal": ("Focal", partial(_ours, prior="focal")),
    "adaptive": ("Adaptive", partial(_ours, prior="adaptive")),
    "gamma": ("``gamma_map``", _gamma_map),
    "mne": ("Minimum norm", partial(_of_mne, method="MNE")),
    "eloreta": ("eLORETA", partial(_of_mne, method="eLORETA")),
}


@cache
def _read(name: str, spacing: str) -> Inputs:
    return FILES[name].read(spacing)


def find_peak(name: str, method: str, spacing: str = "oct5") -> dict:
    """Return the region of largest RMS over epochs and time, and how long the method took."""
    inputs = _read(name, spacing)
    start = perf_counter()
    vertices, strength = METHODS[method][1](inputs)
    seconds = perf_counter() - start
    label = label_at(vertices, strength.argmax()) if strength.any() else None
    return {"label": label, "seconds": seconds}


def _cell(name: str, result: dict | None) -> str:
    if result is None:
        return ""
    label = result["label"]
    if label is None:
        return "**no nodes**"
    text = f"{label[-2].upper()} {label[:-3]}"
    return text if FILES[name].is_right(label) else f"**{text}**"


def main(argv: list[str] | None = None) -> None:
    """Run the chosen methods on the chosen files, and write the table."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--files", nargs="+", choices=list(FILES), default=list(FILES))
    parser.add_argument("--methods", nargs="+", choices=list(METHODS), default=list(METHODS))
    parser.add_argument("--spacing", choices=["oct5", "ico3"], default="oct5")
    parser.add_argument("--rerun", action="store_true", help="run the chosen cells again")
    args = parser.parse_args(argv)
    if heads.real_folder() is None:
        parser.error("MNE_MPSS_TEST_DATA must name the folder that holds real/")

    def result(name: str, method: str) -> dict | None:
        path = args.out / "real" / f"{name}-{method}-{args.spacing}.json"
        chosen = name in args.files and method in args.methods
        if not (chosen or path.exists()):
            return None
        return cached(path, partial(find_peak, name, method, args.spacing), chosen and args.rerun)

    rows = []
    with mne.use_log_level("warning"):
        for name, file in FILES.items():
            results = [result(name, method) for method in METHODS]
            if any(results):
                rows.append([file.title, file.truth, *map(partial(_cell, name), results)])
    titles = [title for title, _ in METHODS.values()]
    write_table(args.out / "real.rst", ["Recording", "Truth", *titles], rows)


if __name__ == "__main__":
    main()

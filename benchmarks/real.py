"""Where each method peaks on the real recordings that have an outside truth.

    python benchmarks/real.py --out DIR [--files NAME ...] [--methods NAME ...] [--rerun]

MNE_MPSS_TEST_DATA must name the folder that holds ``real/``. Writes real.rst. Results are kept in
DIR, and the table shows all that are there, so a run can be done in parts.
"""

import argparse
from functools import cache, partial
from pathlib import Path

import heads
import mne
import numpy as np
from output import cached, write_table
from real_files import ALL_FILES, FILES, HELD_OUT, Inputs, label_at
from scipy.ndimage import gaussian_filter1d

from mne_mpss import apply_mpss
from mne_mpss.model._connectivity import node_sizes


def _ours(inputs: Inputs, _: bool, **options: object) -> tuple[list, int | None]:
    inst, forward, noise_cov = inputs.inst, inputs.forward, inputs.noise_cov
    _, conn = apply_mpss(inst, forward, noise_cov, **options, **inputs.window)
    peak = conn.source_indices[node_sizes(conn).argmax()] if conn.names else None
    return [hemi["vertno"] for hemi in forward["src"]], peak


def _as_evoked(inputs: Inputs, is_response: bool) -> mne.Evoked:
    """Return the window's mean over epochs, or for ongoing activity all its samples in a row."""
    inst = inputs.inst.copy()
    if inst.baseline is None:
        inst.apply_baseline((None, 0 if inst.times[0] < 0 else None))
    if isinstance(inst.crop(**inputs.window), mne.Evoked):
        return inst
    return (
        inst.average()
        if is_response
        else mne.EvokedArray(np.hstack(list(inst.get_data())), inst.info)
    )


def _peak(stc: mne.SourceEstimate, is_response: bool) -> tuple[list, int | None]:
    """Rank the sources as we do: by their smoothed peak, or else by their power."""
    power = stc.data**2
    size = (
        gaussian_filter1d(power, 0.01 * stc.sfreq).max(axis=1) if is_response else power.sum(axis=1)
    )
    return stc.vertices, size.argmax() if size.any() else None


def _of_mne(inputs: Inputs, is_response: bool, method: str) -> tuple[list, int | None]:
    evoked = _as_evoked(inputs, is_response)
    noise_cov = mne.make_ad_hoc_cov(evoked.info) if inputs.noise_cov is None else inputs.noise_cov
    inverse = mne.minimum_norm.make_inverse_operator(
        evoked.info, inputs.forward, noise_cov, loose=0, fixed=True, depth=0.8
    )
    return _peak(mne.minimum_norm.apply_inverse(evoked, inverse, 1 / 9, method), is_response)


METHODS = {
    "default": ("Default", _ours),
    "paper": ("``depth=None``", partial(_ours, depth=None)),
    "adaptive": ("Adaptive", partial(_ours, prior="adaptive")),
    "focal": ("Focal", partial(_ours, prior="focal")),
    "mne": ("Minimum norm", partial(_of_mne, method="MNE")),
    "dspm": ("dSPM", partial(_of_mne, method="dSPM")),
    "eloreta": ("eLORETA", partial(_of_mne, method="eLORETA")),
}


@cache
def _read(name: str, spacing: str) -> Inputs:
    return ALL_FILES[name].read(spacing)


def find_peak(name: str, method: str, spacing: str = "oct5") -> dict:
    """Return the region of the strongest source."""
    vertices, peak = METHODS[method][1](_read(name, spacing), ALL_FILES[name].is_response)
    return {"label": None if peak is None else label_at(vertices, peak)}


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
    parser.add_argument("--files", nargs="+", choices=list(ALL_FILES), default=list(ALL_FILES))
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
        for title, files in {"All of the above": FILES, **HELD_OUT}.items():
            cells = []
            for method in METHODS:
                found = {name: each["label"] for name in files if (each := result(name, method))}
                right = sum(bool(at) and files[name].is_right(at) for name, at in found.items())
                cells.append(f"{right} of {len(found)}")
            rows.append([title, "Posterior" if title in HELD_OUT else "", *cells])
    titles = [title for title, _ in METHODS.values()]
    write_table(args.out / "real.rst", ["Recording", "Truth", *titles], rows)


if __name__ == "__main__":
    main()

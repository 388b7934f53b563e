"""Rerun the paper's Tables 4 to 7 and Figs. 5 and 6, and set its figures beside ours.

    python benchmarks/paper.py --out DIR
    python benchmarks/paper.py --out DIR --parts table4 table6 --replicas 100

Each replica is computed once and kept in DIR; delete DIR/results to start afresh. The figures
use the New York head if it has been fetched or is given, and else the template head. Nothing
is downloaded.
"""

import argparse
from contextlib import suppress
from pathlib import Path

import mne
from paper_event_related import figure_6
from paper_resting import figure_5
from paper_small import table_4, table_5, table_6, table_7

from mne_mpss.datasets import fetch_new_york_head, read_new_york_head
from mne_mpss.simulation import make_template_forward, make_template_info

_TABLES = {"table4": table_4, "table5": table_5, "table6": table_6, "table7": table_7}
_FIGURES = {"fig5": (figure_5, "meg"), "fig6": (figure_6, "eeg")}


def load_forward(head: str, ch_type: str) -> mne.Forward:
    """Return a forward of about 2,000 sources; ``head`` is "auto", "template" or a file."""
    if head == "auto":
        head = "template"
        with suppress(FileNotFoundError):
            head = str(fetch_new_york_head(download=False))
    if head == "template":
        return make_template_forward(ch_type)
    electrodes = read_new_york_head(head)
    cap = {name.lower() for name in make_template_info("eeg").ch_names}
    if electrodes["nchan"] <= len(cap):  # the paper's own file, the only one with MEG
        return electrodes if ch_type == "eeg" else read_new_york_head(head, ch_type="meg")
    if ch_type == "meg":
        return make_template_forward("meg")
    return read_new_york_head(head, [name for name in electrodes.ch_names if name.lower() in cap])


def _parse(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parts = [*_TABLES, *_FIGURES]
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument(
        "--replicas", type=int, help="for every row or design (default: as in the manual)"
    )
    parser.add_argument(
        "--head", default="auto", help="auto, template, or the path of sa_nyhead.mat or sa.mat"
    )
    args = parser.parse_args(argv)
    if args.replicas is not None and args.replicas < 1:
        parser.error("--replicas must be at least 1")
    if args.head not in ("auto", "template") and not Path(args.head).is_file():
        parser.error(f"--head must be auto, template or a file, got {args.head}")
    return args


def main(argv: list[str] | None = None) -> None:
    """Run the selected parts."""
    args = _parse(argv)
    args.out.mkdir(parents=True, exist_ok=True)
    with mne.use_log_level("warning"):
        for part in args.parts:
            if part in _TABLES:
                _TABLES[part](args.out, args.replicas)
                continue
            run, ch_type = _FIGURES[part]
            forward = load_forward(args.head, ch_type)
            subject = forward["src"][0]["subject_his_id"]
            print(f"{part}: {subject}, {forward['nchan']} channels, {forward['nsource']} sources")
            run(args.out, args.replicas, forward)


if __name__ == "__main__":
    main()

"""The command line of the benchmarks that run methods on seeded scenes."""

import argparse
from collections.abc import Iterable
from pathlib import Path


def parse_selection(
    argv: list[str] | None,
    description: str,
    methods: Iterable[str],
    scenes: Iterable[str],
    seeds: Iterable[int],
) -> argparse.Namespace:
    """Read which of the methods, scenes and seeds to run, and where to keep the results."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    for flag, names in (("--methods", list(methods)), ("--scenes", list(scenes))):
        parser.add_argument(
            flag, nargs="*", choices=names, default=names, metavar="NAME", help=" ".join(names)
        )
    parser.add_argument("--seeds", nargs="+", type=int, default=list(seeds))
    parser.add_argument("--rerun", action="store_true", help="replace the selected results")
    return parser.parse_args(argv)

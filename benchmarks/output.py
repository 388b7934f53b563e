"""What the benchmarks write: cached results, reST tables and figures."""

import json
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from PIL import Image

# Okabe and Ito's colours, which stay distinct with colour-blindness.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#000000"]


def cached(path: Path, compute: Callable[[], dict], rerun: bool = False) -> dict[str, Any]:
    """Return the result stored at ``path``; compute it, with its warnings, if need be."""
    if rerun or not path.exists():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = compute()
        result["warnings"] = sorted({str(warning.message) for warning in caught})
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".partial")
        draft.write_text(json.dumps(result, default=lambda array: array.tolist()))
        draft.replace(path)
    return json.loads(path.read_text())


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Write, and print, a simple reST table."""
    cells = [list(header), *map(list, rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    rule = ["=" * width for width in widths]
    lines = [
        "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in [rule, cells[0], rule, *cells[1:], rule]
    ]
    text = "\n".join(lines) + "\n"
    path.write_text(text, encoding="utf-8")
    print(f"\n{path}\n{text}")


def save_figure(figure: Figure, path: Path) -> None:
    """Write a PNG that is small enough for the manual."""
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)
    with Image.open(path) as image:
        reduced = image.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    reduced.save(path, optimize=True)
    print(path)

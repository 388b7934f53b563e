"""What reports are made of. Every name stays text in the HTML."""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from html import escape
from io import BytesIO
from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure

_DPI = 135
_QUICK_PNG = {"compress_level": 3}


@dataclass
class Context:
    """What a result does not record, each as sentences.

    ``cautions`` are the warnings that arose, ``methods`` are further steps in the words of a paper,
    and ``absent`` says why parts could not be made.
    """

    cautions: list[str] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)
    absent: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Chapter:
    """Adds entries to a report, under the heading ``section`` if there is one."""

    report: mne.Report
    section: str | None = None
    tag: str = "mpss"

    def html(self, title: str, html: str) -> None:
        """Add text or a table, unless it is empty."""
        if html:
            self.report.add_html(html, title, section=self.section, tags=(self.tag,))

    def picture(self, title: str, picture: Figure | np.ndarray, caption: str) -> None:
        """Add a figure, which is then closed, or an image."""
        import matplotlib.pyplot as plt

        # Report.add_figure shears a figure whose width in pixels it rounds the wrong way, and
        # add_image needs a file, which a worker that is killed would leave behind.
        png = BytesIO()
        if isinstance(picture, Figure):
            picture.savefig(png, format="png", dpi=_DPI, pil_kwargs=dict(_QUICK_PNG))
            plt.close(picture)
        else:
            plt.imsave(png, picture, format="png", pil_kwargs=dict(_QUICK_PNG))
        self.html(
            title,
            f'<figure class="figure mx-auto d-block"><img alt="{escape(title)}" '
            'class="figure-img img-fluid rounded mx-auto my-0 d-block" '
            f'src="data:image/png;base64,{b64encode(png.getvalue()).decode()}">'
            f'<figcaption class="figure-caption text-center">{escape(caption)}</figcaption>'
            "</figure>",
        )


def new_report(title: str) -> mne.Report:
    """Start an empty report."""
    report = mne.Report(title=title, image_format="png", img_max_width=None, verbose="warning")
    report.add_custom_css(".accordion-body p, .accordion-body li { max-width: 52rem; }")
    return report


def paragraphs(*texts: str) -> str:
    """Return a paragraph per text."""
    return "".join(f"<p>{escape(text)}</p>" for text in texts if text)


def bullets(texts: Sequence[str]) -> str:
    """Return a list, or nothing for no texts."""
    return f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>" if texts else ""


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a table, without a header row if ``header`` is empty, or nothing for no rows."""

    def line(cells: Sequence[object], tag: str) -> str:
        inner = "".join(
            f'<{tag} class="pe-3 text-nowrap">{escape(str(cell))}</{tag}>' for cell in cells
        )
        return f"<tr>{inner}</tr>"

    body = "".join(line(row, "td") for row in rows)
    head = f"<thead>{line(header, 'th')}</thead>" if header else ""
    whole = f'<table class="table table-sm w-auto">{head}<tbody>{body}</tbody></table>'
    return body and f'<div class="table-responsive">{whole}</div>'


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, as in "no links" or "1 link"."""
    return f"{count or 'no'} {noun}{'' if count == 1 else 's'}"


def coordinates(millimetres: np.ndarray) -> str:
    """Write a position, or nothing if it is not known."""
    return ", ".join(str(round(x)) for x in millimetres) if np.isfinite(millimetres).all() else ""


def as_picture(drawn: Any) -> Figure | np.ndarray:
    """Return a figure as it is, or a plotter's image, closing the plotter."""
    if isinstance(drawn, Figure):
        return drawn
    try:
        return np.array(drawn.screenshot(return_img=True))
    finally:
        drawn.close()


def ranked(mask: np.ndarray, values: np.ndarray) -> list[tuple[int, int]]:
    """Return the (target, source) pairs of a mask, by falling value."""
    pairs = [(int(target), int(source)) for target, source in np.argwhere(mask)]
    return sorted(pairs, key=lambda pair: -values[pair])

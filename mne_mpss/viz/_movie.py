"""Movies of arrows over time."""

import os
from collections.abc import Sequence
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.animation import AbstractMovieWriter, FFMpegWriter
from matplotlib.figure import Figure
from PIL import Image

from .._utils.checks import check_count, check_number, check_option
from .._utils.storage import check_destination, write_atomically
from ..model._connectivity import links_or_reason
from ..priors._basis import WHOLE_CORTEX
from ._flat import draw_flat
from ._network import Network, between_nodes, region_network, select_network
from ._style import FONT_SIZE, INK, View, milliseconds, pick_views
from ._surface import network_surface

if TYPE_CHECKING:
    from ..model._windows import SlidingConnectivity


_DPI = 120
_ALPHA = 0.05


def save_movie(
    sliding: "SlidingConnectivity",
    fname: str | os.PathLike[str],
    *,
    fps: float = 3.0,
    views: str | Sequence[str] = ("left", "top", "back"),
    threshold: float = 0.15,
    links: str | None = None,
    max_arrows: int | None = 60,
    source_map: bool = True,
    overwrite: bool = False,
) -> Path:
    """Save the arrows of each sliding window as one frame of a movie, without OpenGL.

    Under the uniform and adaptive priors the arrows are the links among regions, at a family-wise
    error of 0.05 over all windows, and otherwise the coefficients. All frames share the threshold
    and the scales of width and colour.

    Parameters
    ----------
    sliding : SlidingConnectivity
        The result of ``sliding_connectivity``.
    fname : path-like
        A name ending in ``.gif``, or in ``.mp4``, which needs the program ffmpeg.
    fps : float
        Windows per second of movie.
    views, max_arrows : optional
        As for :func:`plot_arrows`.
    threshold : float
        Draw the coefficients that reach this fraction of the largest in any window.
    links : "coef" | None
        ``"coef"`` draws the untested coefficients under any prior.
    source_map : bool
        Whether to colour the cortex by each window's RMS map.
    overwrite : bool
        Whether an existing file may be replaced.

    Returns
    -------
    pathlib.Path
        The file written.
    """
    path, sides = check_movie(fname, fps, overwrite), pick_views(views)
    frames = _frames(sliding, threshold, links, max_arrows, bool(source_map))
    return write_movie(frames, sliding.times, path, fps, sides, overwrite)


def check_movie(fname: str | os.PathLike[str], fps: float, overwrite: bool) -> Path:
    """Return the path of a movie, if it can be written."""
    path = check_destination(fname, overwrite)
    check_number("fps", fps, 0, strict=True)
    if (suffix := path.suffix.lower()) not in (".gif", ".mp4"):
        raise ValueError(f"fname must end in .gif or .mp4, got {suffix!r}.")
    if suffix == ".mp4" and not FFMpegWriter.isAvailable():
        raise RuntimeError("An MP4 movie needs the program ffmpeg. Install it, or save a .gif.")
    return path


def write_movie(
    frames: Sequence[Network],
    times: np.ndarray,
    path: Path,
    fps: float,
    views: list[View],
    overwrite: bool,
) -> Path:
    """Draw each network, with its time, as a frame."""
    surface, figure = network_surface(frames[0].cortex), Figure(facecolor="white")
    draw_flat(figure, frames[0], views, surface)
    is_gif = path.suffix.lower() == ".gif"
    writer = _OnePalette(fps) if is_gif else FFMpegWriter(fps, codec="h264")  # type: ignore[arg-type]
    with TemporaryDirectory() as folder:
        draft = Path(folder) / f"movie{path.suffix.lower()}"
        with writer.saving(figure, draft, _DPI):
            for frame, time in zip(frames, times, strict=True):
                figure.clear()
                draw_flat(figure, frame, views, surface)
                label = f"{time:.2f} s" if np.ptp(times) > 3 else milliseconds(time)
                figure.text(0.01, 0.985, label, va="top", size=FONT_SIZE + 1, c=INK, weight="bold")
                writer.grab_frame()
        write_atomically(path, draft.read_bytes(), overwrite)
    return path


class _OnePalette(AbstractMovieWriter):
    """Writes a GIF. Matplotlib's writer gives each frame its own colours, so the scale flickers."""

    def setup(self, fig: Figure, outfile: Any, dpi: float | None = None) -> None:
        super().setup(fig, outfile, dpi)
        self.images: list[Image.Image] = []

    def grab_frame(self, **_: Any) -> None:
        self.fig.savefig(pixels := BytesIO(), format="rgba", dpi=self.dpi)
        self.images.append(
            Image.frombytes("RGBA", self.frame_size, pixels.getvalue()).convert("RGB")
        )

    def finish(self) -> None:
        some = np.vstack([np.asarray(image)[::2, ::2] for image in self.images])
        palette = Image.fromarray(some).quantize(method=Image.Quantize.MAXCOVERAGE)
        first, *rest = (
            each.quantize(palette=palette, dither=Image.Dither.NONE) for each in self.images
        )
        first.save(self.outfile, save_all=True, append_images=rest, duration=1e3 / self.fps, loop=0)


def _frames(
    sliding: "SlidingConnectivity",
    threshold: float,
    links: str | None,
    max_arrows: int | None,
    source_map: bool,
) -> list[Network]:
    """Return each window's network, on shared scales and with legends of one height."""
    if links is not None:
        check_option("links", links, ("coef",))
    if max_arrows is not None:
        check_count("max_arrows", max_arrows)
    peak = max(float(conn.source_rms.max()) for conn in sliding)
    shared: dict[str, Any] = {"lags": "merged", "max_arrows": max_arrows, "source_map": source_map}
    if links is None and sliding[0].prior in WHOLE_CORTEX:
        tests = [links_or_reason(conn, alpha=_ALPHA / len(sliding)) for conn in sliding]
        networks = [
            region_network(conn, own, others=tests, **shared)
            for conn, own in zip(sliding, tests, strict=True)
        ]
    else:
        shared["largest"] = float(np.abs(between_nodes(sliding.coef)).max(initial=0))
        networks = [
            select_network(conn, threshold=threshold, links="coef", **shared) for conn in sliding
        ]
    n_lines = max(len(network.captions) for network in networks)
    keyed = max(networks, key=lambda network: len(network.names))
    key = {name: getattr(keyed, name) for name in ("names", "positions", "largest")}
    return [
        replace(
            network, map_peak=peak, captions=(network.captions + n_lines * [""])[:n_lines], **key
        )
        for network in networks
    ]

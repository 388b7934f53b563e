"""The pictures of tests between conditions or groups."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..connectome import OF_PAIRS, Connectome, ConnectomeEffect
from ._connectome import pick_bands
from ._flat import flat_figure
from ._maps import on_sources, paint_maps
from ._pairs import pair_matrices, pair_network
from ._style import (
    FONT_SIZE,
    INK,
    MUTED,
    NEGATIVE,
    POSITIVE,
    axes_grid,
    finish,
    milliseconds,
    moment_unit,
    plain,
    tidy,
)
from ._views import pick_views

if TYPE_CHECKING:
    from ..study import ResponseEffect

_MOST_ARROWS = 12
_MOST_TIMES = 4


def plot_effect(result: ConnectomeEffect, band: str | None = None, *, show: bool = True) -> Figure:
    """Draw a signed effect on the cortex, without OpenGL.

    Power is painted on its regions, in full colour where it is significant. For coupling, a region
    has the mean effect of its pairs, in full colour if one of those is significant. For flow, the
    largest significant effects are arrows in the direction of the mean flow.

    Parameters
    ----------
    result : ConnectomeEffect
        The result to draw.
    band : str | None
        The band. Defaults to all.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        A row for each band.
    """
    picks, titles = pick_bands(result.bands, band)
    regions, marked = result._net._regions, result.significant
    rule = f"significant at a family-wise error of {result.alpha:g}"
    if result.measure == "flow":
        arrows, cells = np.zeros(marked.shape), result._listed()
        arrows[cells] = (result.effect * marked)[cells]
        found = "Arrows are" if arrows[picks].any() else "No pair is"
        panels = dict(zip(titles, arrows[picks], strict=True))
        caption, is_signed = f"{_title(result)}. {found} {rule}.", result.power_effect is not None
        network = pair_network(regions, panels, _label(result), caption, _MOST_ARROWS, is_signed)
        return finish(flat_figure(network, pick_views(("left", "top", "back"))), show)
    values = result.effect
    if result.measure == "coupling":
        values, marked = values.sum(axis=2) / (len(result.names) - 1), marked.max(axis=2)
    figure = paint_maps(
        regions.cortex,
        on_sources(values[picks], regions.members),
        titles,
        _label(result),
        signed=True,
        marked=marked[picks] @ regions.members,
        rows_per_scale=len(picks),
        caption=f"{_title(result)}. Pale regions are not {rule}.",
    )
    return finish(figure, show)


def plot_effect_matrix(
    result: ConnectomeEffect, band: str | None = None, *, show: bool = True
) -> Figure:
    """Draw an effect on coupling or flow for all pairs, with rings on the significant ones.

    Parameters
    ----------
    result : ConnectomeEffect
        The result to draw.
    band : str | None
        The band. Defaults to all, each on its own scale.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        An axes for each band, and then their colour bars'.
    """
    if result.measure not in OF_PAIRS:
        raise ValueError(f"{result.measure!r} has no pairs to draw. Call plot_effect.")
    picks, titles = pick_bands(result.bands, band)
    figure = pair_matrices(
        result._net._regions,
        dict(zip(titles, result.effect[picks], strict=True)),
        _label(result),
        signed=True,
        directed=result.measure == "flow",
        ringed=result.significant[picks],
    )
    figure.suptitle(_title(result), size=FONT_SIZE + 1)
    return finish(figure, show)


def plot_effect_values(
    result: ConnectomeEffect, band: str | None = None, *, show: bool = True
) -> Figure:
    """Draw each person's or epoch's value as a dot, at the first row of each band's table.

    That is the largest significant effect, or else the smallest p-value, so the dots overstate it.
    They show whether it rests on a few people. Covariates are not allowed for.

    Parameters
    ----------
    result : ConnectomeEffect
        The result to draw.
    band : str | None
        The band. Defaults to all.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        An axes for each band.
    """
    picks, titles = pick_bands(result.bands, band)
    figure, axes = axes_grid(len(picks), 5, (1.9, 2.4))
    bands, *ends = result._listed()
    for ax, index, title in zip(axes, picks, titles, strict=True):
        row = np.argmax(bands == index)
        place = [int(end[row]) for end in ends]
        _draw_values(ax, result, _values_at(result, index, place))
        link = " →\n" if result.measure == "flow" else ",\n"
        where = link.join(plain(result.names[region], 28) for region in place[::-1])
        p_value = result.p_value[index, *place]
        ax.set_title(f"{plain(title)}\n{where}\ncorrected p = {p_value:.2g}", size=FONT_SIZE - 1)
        tidy(ax)
    change = "change in " * result._sample.is_change
    unit = f" ({result.unit})" * bool(result.unit)
    axes[0].set_ylabel(change + result.measure.replace("_", " ") + unit, size=FONT_SIZE)
    return finish(figure, show)


def plot_response_effect(
    result: "ResponseEffect", times: Sequence[float] | None = None, *, show: bool = True
) -> Figure:
    """Paint a difference of responses on the cortex, in full colour within significant clusters.

    Parameters
    ----------
    result : mne_mpss.study.ResponseEffect
        The result to draw.
    times : list of float | None
        In seconds. Defaults to the peaks of the first significant clusters, or else of t.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        A row for each time, all on one scale.
    """
    stc = result.effect
    if times is None:
        peaks = result.to_data_frame().query("significant")["peak_time"].unique()[:_MOST_TIMES]
        times = sorted(peaks) or [stc.times[np.abs(result.t_value).max(axis=0).argmax()]]
    apart = np.abs(np.subtract.outer(np.atleast_1d(times), stc.times))
    if not apart.size or (apart.min(axis=1) > stc.tstep).any():
        raise ValueError(
            f"times must lie from {stc.times[0]:g} to {stc.times[-1]:g} s, got {times}."
        )
    samples = apart.argmin(axis=1)
    maps = stc.data[:, samples].T
    factor, unit = moment_unit(np.abs(maps).max())
    figure = paint_maps(
        result._cortex,
        maps * factor,
        [milliseconds(time) for time in stc.times[samples]],
        "a - b" + f" ({unit})" * (factor != 1),  # large values are statistics, such as dSPM's
        signed=True,
        marked=result.significant[:, samples].T,
        rows_per_scale=len(maps),
        caption=f"Pale sources lie in no cluster that is significant at {result.alpha:g}.",
    )
    return finish(figure, show)


def plot_means(net: Connectome, measure: str, means: Mapping[str, np.ndarray]) -> Figure:
    """Paint each side's mean (band, region) in dB, with one scale for each band."""
    values = np.stack(list(means.values()), axis=1).reshape(-1, len(net.names))
    titles = [f"{band}\n{plain(side, 16)}" for band in net.bands for side in means]
    label = "power (dB)" if measure == "power" else "share of power"
    maps = on_sources(values if measure == "power" else 10 ** (values / 10), net._regions.members)
    return paint_maps(
        net._regions.cortex, maps, titles, label, signed=False, rows_per_scale=len(means)
    )


def _title(result: ConnectomeEffect) -> str:
    return plain(f"{result.measure.replace('_', ' ').capitalize()}, {result.contrast}", 60)


def _label(result: ConnectomeEffect) -> str:
    what = "slope" if result._sample.levels.dtype.kind == "f" else "effect"
    return what + f" ({result.unit})" * bool(result.unit)


def _values_at(result: ConnectomeEffect, band: int, place: list[int]) -> np.ndarray:
    values = result._sample.values[:, band]
    if len(place) == 1:
        return values[:, place[0]]
    first, second = np.triu_indices(len(result.names), 1)
    is_mirrored = result.measure == "flow" and place[0] > place[1]
    return values[:, np.argmax((first == min(place)) & (second == max(place)))] * (
        1 - 2 * is_mirrored
    )


def _draw_values(ax: Axes, result: ConnectomeEffect, values: np.ndarray) -> None:
    sample = result._sample
    style = {"s": 16 if len(values) < 100 else 6, "alpha": 0.75, "linewidths": 0, "zorder": 3}
    if result.measure in OF_PAIRS or sample.is_change:
        ax.axhline(0, color=MUTED, linewidth=0.5)
    if sample.levels.dtype.kind == "f":
        ax.scatter(sample.levels, values, color=NEGATIVE, **style)  # type: ignore[arg-type]
        ax.set_xlabel(plain(result.contrast.removeprefix("slope on ")), size=FONT_SIZE - 1)
        return
    places = np.zeros(len(values))
    for index, rows in enumerate(sample.sides.values()):
        places[rows] = index + np.linspace(-0.15, 0.15, rows.sum())
        color = (POSITIVE, NEGATIVE, INK)[index % 3]
        ax.scatter(places[rows], values[rows], color=color, **style)  # type: ignore[arg-type]
        mean = np.average(values[rows], weights=sample.weights[rows])
        ax.hlines(mean, index - 0.28, index + 0.28, INK, linewidth=1.5, zorder=4)
    if sample.is_paired:
        ax.plot(places.reshape(2, -1), values.reshape(2, -1), color=MUTED, linewidth=0.4)
    ax.set_xticks(range(len(sample.sides)), [plain(side, 14) for side in sample.sides])
    ax.set_xlim(-0.6, len(sample.sides) - 0.4)

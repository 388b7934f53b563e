"""The pictures of tests between conditions or groups."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..connectome._measured import Measured, regions_of
from ..connectome._measures import Measure
from ..connectome._sample import Sample
from ..connectome._test import ConnectomeEffect, ranked_cells, sample_of
from ..study._responses import ResponseEffect, response_cortex
from ._connectome import pair_matrices, pick_rows
from ._flat import flat_figure
from ._maps import on_sources, paint_maps
from ._pairs import pair_network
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
    pick_views,
    plain,
    tidy,
)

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
    sample = sample_of(result)
    picks, titles = pick_rows(sample.axes, band)
    regions, marked = regions_of(sample.like), result.significant
    label = sample.measure.label(_quantity(sample))
    rule = f"significant at a family-wise error of {result.alpha:g}"
    if sample.measure.is_directed:
        arrows, cells = np.zeros(marked.shape), ranked_cells(result)
        arrows[cells] = (result.effect * marked)[cells]
        found = "Arrows are" if arrows[picks].any() else "No pair is"
        panels = dict(zip(titles, arrows[picks], strict=True))
        caption, is_signed = f"{_title(result)}. {found} {rule}.", not sample.is_lone_mean
        network = pair_network(regions, panels, label, caption, _MOST_ARROWS, is_signed)
        return finish(flat_figure(network, pick_views(("left", "top", "back"))), show)
    values = result.effect
    if sample.measure.is_of_pairs:
        values, marked = values.sum(axis=2) / (len(result.names) - 1), marked.max(axis=2)
    figure = paint_maps(
        regions.cortex,
        on_sources(values[picks], regions.members),
        titles,
        label,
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
    result, band, show
        As for :func:`plot_effect`. Each band has its own scale.

    Returns
    -------
    matplotlib.figure.Figure
        An axes for each band, and then their colour bars'.
    """
    sample = sample_of(result)
    if not sample.measure.is_of_pairs:
        raise ValueError(f"{result.measure!r} has no pairs to draw. Call plot_effect.")
    picks, titles = pick_rows(sample.axes, band)
    panels, ringed = dict(zip(titles, result.effect[picks], strict=True)), result.significant[picks]
    figure = pair_matrices(
        regions_of(sample.like), sample.measure, panels, ringed, _quantity(sample)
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
    result, band, show
        As for :func:`plot_effect`.

    Returns
    -------
    matplotlib.figure.Figure
        An axes for each band.
    """
    sample = sample_of(result)
    measure, (picks, titles) = sample.measure, pick_rows(sample.axes, band)
    figure, axes = axes_grid(len(picks), 5, (1.9, 2.4))
    cells = np.array(ranked_cells(result))
    for ax, row, title in zip(axes, picks, titles, strict=True):
        place = cells[1:, np.argmax(cells[0] == row)]
        _draw_values(ax, result, measure.unfold(sample.values[:, row])[:, *place])
        link = " →\n" if measure.is_directed else ",\n"
        where = link.join(plain(result.names[region], 28) for region in place[::-1])
        p_value = result.p_value[row, *place]
        ax.set_title(f"{plain(title)}\n{where}\ncorrected p = {p_value:.2g}", size=FONT_SIZE - 1)
        tidy(ax)
    label = f"change in {measure.label()}" if sample.is_change else measure.label()
    axes[0].set_ylabel(label, size=FONT_SIZE)
    return finish(figure, show)


def plot_response_effect(
    result: ResponseEffect, times: Sequence[float] | None = None, *, show: bool = True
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
        response_cortex(result),
        maps * factor,
        [milliseconds(time) for time in stc.times[samples]],
        "a - b" if factor == 1 else f"a - b ({unit})",  # large values are statistics, like dSPM's
        signed=True,
        marked=result.significant[:, samples].T,
        rows_per_scale=len(maps),
        caption=f"Pale sources lie in no cluster that is significant at {result.alpha:g}.",
    )
    return finish(figure, show)


def plot_means(net: Measured, measure: Measure, means: Mapping[str, np.ndarray]) -> Figure:
    """Paint each side's mean (row, region), with one scale for each row."""
    regions, (rows, *_) = regions_of(net), measure.axes(net).values()
    values = np.stack(list(means.values()), axis=1).reshape(-1, len(net.names))
    titles = [f"{row}\n{plain(side, 16)}" for row in rows for side in means]
    maps, label = on_sources(values, regions.members), measure.label()
    return paint_maps(regions.cortex, maps, titles, label, signed=False, rows_per_scale=len(means))


def _title(result: ConnectomeEffect) -> str:
    return plain(f"{sample_of(result).measure.title.capitalize()}, {result.contrast}", 60)


def _quantity(sample: Sample) -> str:
    return "slope" if sample.is_slope else "effect"


def _draw_values(ax: Axes, result: ConnectomeEffect, values: np.ndarray) -> None:
    sample = sample_of(result)
    style = {"s": 16 if len(values) < 100 else 6, "alpha": 0.75, "linewidths": 0, "zorder": 3}
    if sample.measure.is_of_pairs or sample.is_change:
        ax.axhline(0, color=MUTED, linewidth=0.5)
    if sample.is_slope:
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

"""The report of tests of connectomes."""

from collections.abc import Iterable, Mapping, Sequence

import mne
import numpy as np

from .. import viz
from ..connectome import OF_PAIRS, ConnectomeEffect
from ..head import ACCURACY, is_template
from ._citations import methods_html
from ._connectome import measure_methods
from ._page import Chapter, Context, bullets, counted, new_report, paragraphs, table

Means = Mapping[str, Mapping[str, np.ndarray]]  # by measure and side, (band, region) in dB

_ROWS_PER_BAND = 4
_LIMITS = (
    "The error rate holds for each test over all its bands and regions or pairs, but not over the "
    "tests. Report all that were made.",
    "Power is blurred, so one source makes many regions significant. Read them as a pattern.",
    "The shares of relative power add up, so a rise in one band is a fall in the others.",
    "A louder source has more flow and coupling. Where the power at either end differs too, the "
    "link itself may be unchanged.",
    "Muscle is not removed, and can differ between conditions or groups above about 20 Hz.",
    "No significant result does not show that there is no effect: see the intervals in the tables.",
)


def make_effects_report(*effects: ConnectomeEffect, title: str = "Connectomes") -> mne.Report:
    """Write up tests of connectomes: findings, maps, each person's value, limits and methods.

    The methods paragraph is written from the connectomes' histories. Add any cleaning of your own.

    Parameters
    ----------
    *effects : ConnectomeEffect
        Results on the same connectomes, such as of :func:`~mne_mpss.study.compare_connectomes`.
    title : str
        The report's title.

    Returns
    -------
    mne.Report
        Add to it as you like, then write it with ``report.save("group.html")``.
    """
    if not (effects and all(isinstance(each, ConnectomeEffect) for each in effects)):
        raise TypeError("Pass one or more results of compare_connectomes, or of its relatives.")
    if len({tuple(measure_methods(each._net)) for each in effects}) > 1:
        raise ValueError(
            "These results are of connectomes made in different ways. Report each alone."
        )
    means = {
        each.measure: each.means
        for each in reversed(effects)
        if each.measure not in OF_PAIRS
        and not each._sample.is_change
        and each.bands == each._net.bands
    }
    report = new_report(title)
    add_effects(report, effects, means, Context())
    return report


def add_effects(
    report: mne.Report,
    effects: Sequence[ConnectomeEffect],
    means: Means,
    context: Context,
    left_out: Mapping[str, str] | None = None,
) -> None:
    """Add everything about some tests. ``left_out`` gives the reason for each missing person."""
    net, top = effects[0]._net, Chapter(report, tag="findings")
    accuracy = ACCURACY * is_template(net._regions.cortex)
    top.html("What was found", bullets(list(map(_in_words, effects))) + paragraphs(accuracy))
    if left_out is not None:
        reasons = bullets([f"{name}: {why}" for name, why in left_out.items()])
        top.html("Who was left out", reasons or paragraphs("Nobody."))
    for effect in effects:
        _add_effect(Chapter(report, _heading(effect), "effects"), effect)
    for measure, sides in means.items():
        Chapter(report, "Mean maps", "means").picture(
            _name(measure),
            viz.plot_means(net, measure, sides),
            "Geometric means, by minimum norm, with one scale for each band."
            + " In dB re 1 (nA/mm)²." * (measure == "power"),
        )
    trust = Chapter(report, "How far to trust it", "trust")
    notes = [note for effect in effects for note in effect.notes]
    trust.html("Cautions", bullets(_distinct([*context.cautions, *notes])))
    trust.html("What these tests cannot tell", bullets(_LIMITS))
    methods = [*effects[0]._steps, *measure_methods(net), *_test_methods(effects)]
    Chapter(report, tag="methods").html("Methods", methods_html(methods))


def _add_effect(chapter: Chapter, effect: ConnectomeEffect) -> None:
    rows = effect.to_data_frame().query("significant")
    ends = ["source", "target"] if effect.measure in OF_PAIRS else ["region"]
    louder = ["power_differs"] * ("power_differs" in rows)
    header = ["Band", *map(str.capitalize, ends), *["Power differs too"] * len(louder)]
    header += ["Effect" + f" ({effect.unit})" * bool(effect.unit), "p"]
    header += [f"{100 * (1 - effect.alpha):g}% interval"]
    cells = [
        [
            *(row[key] for key in ("band", *ends)),
            *("yes" if row[key] else "no" for key in louder),
            f"{row['effect']:+.3g}",
            f"{row['p_value']:.2g}",
            f"{row['effect_low']:+.3g} to {row['effect_high']:+.3g}",
        ]
        for band in effect.bands
        for row in rows[rows["band"] == band].head(_ROWS_PER_BAND).to_dict("records")
    ]
    if effect.measure not in OF_PAIRS or len(rows):
        chapter.picture("On the cortex", effect.plot(show=False), "")
    if cells:
        lead = f"The largest {len(cells)} of {len(rows)}. " * (len(cells) < len(rows))
        lead += "The p-values are corrected, and the intervals are not."
        chapter.html("Significant effects", paragraphs(lead) + table(header, cells))
    if effect.measure in OF_PAIRS:
        matrices = viz.plot_effect_matrix(effect, show=False)
        chapter.picture("All pairs", matrices, "Significant or not. Rings mark those that are.")
    chapter.picture(
        "Each epoch" if effect._sample.names is None else "Each person",
        viz.plot_effect_values(effect, show=False),
        "Each band's place was picked for its effect, which the dots therefore overstate.",
    )


def _name(measure: str) -> str:
    return measure.replace("_", " ").capitalize()


def _heading(effect: ConnectomeEffect) -> str:
    change = "Change in " + _name(effect.measure).lower()
    return f"{change if effect._sample.is_change else _name(effect.measure)}: {effect.contrast}"


def _in_words(effect: ConnectomeEffect) -> str:
    rows, found = effect.to_data_frame().query("significant"), []
    for band in effect.bands:
        own = rows[rows["band"] == band]
        if effect.measure not in OF_PAIRS:
            for word, side in (
                ("higher", own.query("effect > 0")),
                ("lower", own.query("effect < 0")),
            ):
                for top in side.head(1).itertuples():
                    where = f"{counted(len(side), 'region')}, most in {top.region}"
                    found.append(f"{band} is {word} in {where} ({top.effect:+.2g} dB)")
        elif len(own):
            found.append(f"{band} is significant in {counted(len(own), 'pair')}")
            if "power_differs" in own:
                found[-1] += f" (power differs too in {own['power_differs'].sum() or 'none'})"
    findings = "; ".join(found) or "nothing is significant"
    return f"{_heading(effect)}, in {effect._sample.describe()}: {findings}."


def _test_methods(effects: Sequence[ConnectomeEffect]) -> list[str]:
    measures = {effect.measure for effect in effects}
    sentences = [
        "Relative power was each band's share of all frequencies that were kept."
        * ("relative_power" in measures),
        "Power was tested in decibels." * any(measure not in OF_PAIRS for measure in measures),
        "Coupling was debiased for the number of epochs (Vinck et al., 2011)."
        * ("coupling" in measures),
        *map(_design_methods, effects),
        *map(_correction_methods, effects),
        "At both ends of each pair, power was compared in the same way by an uncorrected t-test."
        * any(effect.power_differs is not None for effect in effects),
    ]
    return _distinct(sentences)


def _design_methods(effect: ConnectomeEffect) -> str:
    sample = effect._sample
    what = f"The {'change' if sample.is_change else 'value'}s of {sample.describe()}"
    if sample.is_paired:
        return f"{what} were compared ({effect.contrast}) by a paired t, flipping each one's sign."
    if len(sample.sides) == 1 and sample.levels.dtype.kind != "f":
        return (
            f"The signed square roots of the flows of {sample.describe()} were tested against zero "
            "by t, flipping each one's sign."
        )
    if len(sample.sides) == 2 and not effect.held_fixed:
        return f"{what} were compared ({effect.contrast}) by Welch's t, exchanging them at random."
    fixed = f", holding fixed {' and '.join(effect.held_fixed)}" * bool(effect.held_fixed)
    return (
        f"{what} were tested in a linear model ({effect.contrast}{fixed}), with robust standard "
        "errors (MacKinnon & White, 1985), by permuting residuals (Freedman & Lane, 1983)."
    )


def _correction_methods(effect: ConnectomeEffect) -> str:
    how = "the largest statistic (Nichols & Holmes, 2002)"
    if effect.correction == "network":
        how = (
            "the network-based statistic (Zalesky et al., 2010): the summed excess of t over an "
            "uncorrected p of 0.01"
        )
    return (
        f"Tests were two-sided, with up to {effect.n_permutations:,} rearrangements. The "
        f"family-wise error rate of each was held at {effect.alpha:g}, over all regions or pairs "
        f"in {', '.join(effect.bands)}, by {how}."
    )


def _distinct(texts: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(texts))

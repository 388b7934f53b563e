"""How far a fit can be trusted, in words and tables."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..connectivity import LaggedConnectivity, dynamics_of, node_sizes, response_peaks
from ..links import Links
from ..model import MPSS, channel_types
from ..viz import milliseconds, moment_unit, rounded
from ._findings import places, stability
from ._page import bullets, coordinates, counted, paragraphs, ranked, table

_CHANNELS = {"eeg": "EEG electrode", "mag": "magnetometer", "grad": "gradiometer"}
_LIMITS = {
    "uniform": "The uniform prior is the published method. Its map is about as blurred as minimum "
    "norm, and so are its coefficients: with EEG their size tells true links from false ones "
    "little better than chance. It gives no p-values, so no arrow here is evidence of a link. To "
    "test links, fit with the focal prior or with labels.",
    "adaptive": "The adaptive prior favours a few sources. It draws a widespread generator as "
    "points, can drop a faint one, and a sharp peak is not a precise one: a template head moves it "
    "by about 2 cm. It gives no p-values, so no arrow here is evidence of a link.",
    "focal": "The focal prior assumes a few compact generators. One that it misses can create "
    "links among the others.",
    "labels": "The label prior assumes that the chosen regions hold all the activity that stands "
    "out from the background. Activity elsewhere leaks into them, and can create links.",
}


def channels(model: MPSS) -> str:
    """Count the channels that were fitted."""
    counts = Counter(channel_types(model))
    return " and ".join(counted(count, _CHANNELS[kind]) for kind, count in counts.items())


def amount(model: MPSS) -> str:
    """Say how much data was fitted."""
    conn, n_trials = model.connectivity, model.history.n_trials
    n_epochs, length = len(dynamics_of(conn).states), len(conn.times) / conn.sfreq
    if conn.is_evoked:
        of = f" of {counted(n_trials, 'trial')}" if n_trials else ""
        return f"an average{of}, of {length:.3g} s at {conn.sfreq:g} Hz"
    total = f" ({rounded(n_epochs * length)} s in all)" * (n_epochs > 1)
    return f"{counted(n_epochs, 'epoch')} of {length:.3g} s{total} at {conn.sfreq:g} Hz"


def data_kept(model: MPSS) -> str:
    """List what was fitted."""
    conn = model.connectivity
    rows = [
        ("Data", amount(model)),
        ("Window", f"{milliseconds(conn.times[0])} to {milliseconds(conn.times[-1])}"),
        ("Channels", channels(model)),
    ]
    if len(conn.event_id) > 1:
        rows.append(("Events", ", ".join(conn.event_id)))
    return table((), rows)


def peak_table(conn: LaggedConnectivity) -> str:
    """List the strongest node of each cluster, with its peak if there is a response."""
    ranking = np.argsort(-node_sizes(conn), kind="stable")
    nodes = ranking[np.sort(np.unique(conn.clusters[ranking], return_index=True)[1])]
    columns: dict[str, Sequence[object]] = {"Region": places(conn), "Node": conn.names}
    if conn.mni is not None:
        columns["x, y, z (mm, MNI)"] = [coordinates(at) for at in conn.mni]
    if (peaks := response_peaks(conn)) is not None:
        sizes = np.abs(peaks[1])
        columns["Latency"] = [milliseconds(conn.times[at]) for at in peaks[0]]
    else:
        sizes = np.sqrt(np.square(conn.time_courses).mean(axis=(0, 2)))
    factor, unit = moment_unit(sizes.max())
    columns[f"{'RMS' if peaks is None else 'Amplitude'} ({unit})"] = [
        rounded(factor * size) for size in sizes
    ]
    if conn.prior == "uniform":
        columns["Dipoles around it"] = np.bincount(conn.clusters)[conn.clusters].tolist()
    return table(list(columns), ([column[node] for column in columns.values()] for node in nodes))


def node_table(conn: LaggedConnectivity, links: Links | None, time_locked: bool) -> str:
    """List the nodes with their positions, areas and strengths."""
    rms = np.sqrt(np.square(conn.time_courses).mean(axis=(0, 2)))
    factor, unit = moment_unit(rms.max())
    columns: dict[str, list[str]] = {
        "Node": [f"{node}  {name}" for node, name in enumerate(conn.names)],
        "Place": places(conn),
        f"x, y, z (mm, {'MRI' if conn.mni is None else 'MNI'})": [
            coordinates(at) for at in (1e3 * conn.positions if conn.mni is None else conn.mni)
        ],
        "Area (cm²)": [f"{1e4 * area:.1f}" for area in conn.extents],
        f"RMS ({unit})": [rounded(factor * strength) for strength in rms],
        "Fit": [f"{share:.0%}" if np.isfinite(share) else "" for share in conn.goodness_of_fit],
    }
    if np.isfinite(conn.stability).all():
        columns["Found again"] = [f"in {2 * share:.0f} of 2 halves" for share in conn.stability]
    if time_locked:
        columns["Responds"] = _yes_or_no(conn.has_response)
    if links is not None:
        columns["Tested"] = _yes_or_no(links.tested)
    return table(list(columns), zip(*columns.values(), strict=True)) + paragraphs(
        "Fit is the share of a node's topography that a cortical patch explains: the lower it is, "
        "the less its place means.",
        "A node responds if its mean over epochs is more than noise." * time_locked,
    )


def left_out(conn: LaggedConnectivity) -> str:
    """Say how many components of the data were not taken for cortex."""
    if conn.prior != "focal":
        return ""
    if not conn.n_left_out:
        return paragraphs("No component was left out.")
    return paragraphs(
        f"{counted(conn.n_left_out, 'component')} did not look like a patch of cortex, and "
        f"{'is' if conn.n_left_out == 1 else 'are'} not among the nodes. Eyes, muscles, the heart "
        "and loose electrodes give such components, and so does cortex that is active too widely "
        "for one patch."
    )


def halves(conn: LaggedConnectivity, links: Links) -> str:
    """Say which links were found again in both halves of the data."""
    if not links.significant.any():
        return ""
    if links.stable is None:
        return paragraphs(
            "Stability is unknown: the fit is from an earlier version, or a half of the data is "
            "too short to test."
        )
    rows = [
        (links.names[source], links.names[target], *_yes_or_no(links.stable[[target], source]))
        for target, source in ranked(links.significant, links.effect)
    ]
    how = "the nodes were sought anew" if conn.prior == "focal" else "the same regions were tested"
    return paragraphs(
        f"{stability(links)} In each half {how}. A half has less power, so a weak but true link "
        "may not be stable."
    ) + table(("From", "To", "Stable"), sorted(rows, key=lambda row: row[2] == "no"))


def limits(model: MPSS) -> str:
    """Say what this fit cannot show."""
    texts = [_LIMITS[model.prior], "A lagged link is a prediction, not proof of cause."]
    if len(model.objective) and not model.converged:
        texts.insert(0, "The solver has NOT converged, so the map and the time courses may be off.")
    return bullets(texts)


def _yes_or_no(flags: np.ndarray) -> list[str]:
    return ["yes" if flag else "no" for flag in flags]

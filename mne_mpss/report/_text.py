"""The report's words and tables, as HTML in which every name stays text."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from html import escape
from importlib.metadata import version
from typing import TYPE_CHECKING

from ..viz._picks import node_power
from ..viz._style import milliseconds, moment_unit, rounded

if TYPE_CHECKING:
    from .. import MPSS
    from ..connectivity import LaggedConnectivity

_LIMITS = {
    "uniform": "The uniform prior is the published method. Its map is about as blurred as minimum "
    "norm, and so are its coefficients: with EEG their size tells true links from false ones "
    "little better than chance. It gives no p-values, so no arrow here is evidence of a link. To "
    "test links, fit with the focal prior or with labels.",
    "focal": "The focal prior assumes that a few compact generators stand out from the background. "
    "A generator that it misses can create links among the others.",
    "labels": "The label prior assumes that the chosen regions hold all the activity that stands "
    "out from the background. Activity elsewhere leaks into them, and can create links.",
}


def paragraphs(*texts: str) -> str:
    """Return a paragraph per text."""
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a table, without a header row if ``header`` is empty."""

    def line(cells: Sequence[object], tag: str) -> str:
        inner = "".join(f'<{tag} class="pe-4">{escape(str(cell))}</{tag}>' for cell in cells)
        return f"<tr>{inner}</tr>"

    body = "".join(line(row, "td") for row in rows)
    head = f"<thead>{line(header, 'th')}</thead>" if header else ""
    return f'<table class="table table-sm w-auto">{head}<tbody>{body}</tbody></table>'


def summary(model: "MPSS") -> str:
    """Say what was fitted, how, and what the prior cannot show."""
    conn = model.connectivity
    times, n_epochs = conn.times, len(conn._dynamics.states)
    data = "an average" if conn._is_evoked else f"{n_epochs} epoch{'s' * (n_epochs != 1)}"
    rows = [
        ("Data", f"{data} of {len(times)} samples at {conn.sfreq:g} Hz"),
        ("Window", f"{milliseconds(times[0])} to {milliseconds(times[-1])}"),
        ("Prior", model.prior),
        ("Sources", f"{len(conn.source_rms):,}"),
        ("Nodes", f"{len(conn.names)}{' most salient dipoles' * (model.prior == 'uniform')}"),
        ("Order", f"{model.order} (lags up to {milliseconds(conn.lags[-1])})"),
    ]
    if model.penalties is not None and len(model.objective):
        used = [
            f"{name} = {rounded(value)}" for name, value in asdict(model.penalties).items() if value
        ]
        origin = "as given" if model.cv is None else "by cross-validation"
        outcome = "converged" if model.converged else "NOT converged"
        rows.append(("Penalties", f"{', '.join(used)} ({origin})"))
        rows.append(("Solver", f"{model.solver}, {outcome} at iteration {len(model.objective)}"))
    rows.append(("Version", f"mne-mpss {version('mne-mpss')}"))
    cautions = [_LIMITS[model.prior], "A lagged link is a prediction, not proof of cause."]
    if not conn.names:
        cautions = [
            "No nodes were found: nothing stands out from the noise, so nothing was fitted."
        ]
    return table((), rows) + paragraphs(" ".join(cautions))


def node_table(conn: "LaggedConnectivity") -> str:
    """List the nodes with their positions, areas and strengths."""
    rms = node_power(conn) ** 0.5
    factor, unit = moment_unit(rms.max())
    places = (", ".join(f"{round(1e3 * axis)}" for axis in place) for place in conn.positions)
    columns = zip(conn.names, places, conn.extents, rms, strict=True)
    rows = [
        (node, name, place, f"{1e4 * area:.1f}", rounded(factor * strength))
        for node, (name, place, area, strength) in enumerate(columns)
    ]
    return table(("Node", "Name", "x, y, z (mm, MRI frame)", "Area (cm²)", f"RMS ({unit})"), rows)

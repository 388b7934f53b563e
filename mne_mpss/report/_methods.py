"""The methods paragraph of a fit, from what was really used."""

from dataclasses import asdict

from .._model import MPSS
from ..connectivity import Links
from ..template import SUBJECT
from ..viz import milliseconds, rounded
from ._page import counted
from ._trust import amount, channels


def fit_methods(model: MPSS, links: Links | None) -> list[str]:
    """Return the sentences."""
    conn = model.connectivity
    cortex = "the cortex"
    if conn._cortex.subject == SUBJECT:
        cortex = "the fsaverage template cortex (Fischl et al., 1999)"
    data = (
        f"The fit used {amount(conn)}, from {milliseconds(conn.times[0])} to "
        f"{milliseconds(conn.times[-1])}, on {channels(model)}."
    )
    reference = "EEG was referred to its average." * ("eeg" in model._whitening.ch_types)
    sources = f"Sources were {len(conn.source_rms):,} dipoles normal to {cortex}."
    if conn._cortex.kind == "discrete":
        sources = f"Sources were {len(conn.source_rms):,} dipoles of fixed orientation."
    return [data, reference, sources, _prior(model), _solver(model), _tests(links)]


def _prior(model: MPSS) -> str:
    n_nodes = len(model.connectivity.names)
    if model.prior == "uniform":
        return f"A uniform prior was used, with {model._gain.shape[1]} spatial components."
    if model.prior == "labels":
        return f"One cortical patch (node) was fitted in each of {counted(n_nodes, 'region')}."
    return f"A focal prior gave {counted(n_nodes, 'node')}, each a cortical patch."


def _solver(model: MPSS) -> str:
    if model.penalties is None or not len(model.objective):
        return ""
    used = [
        f"{name} = {rounded(value)}" for name, value in asdict(model.penalties).items() if value
    ]
    origin = "as given" if model.cv is None else "by cross-validation"
    outcome = "converged" if model.converged else "had NOT converged"
    return (
        "Time courses and lagged coefficients were estimated together in a multiple penalised "
        f"state-space model (Sanchez-Bornot et al., 2024) of order {model.order} (lags up to "
        f"{milliseconds(model.connectivity.lags[-1])}), with the penalties {', '.join(used)} "
        f"({origin}). The solver {model.solver} {outcome} after "
        f"{counted(len(model.objective), 'iteration')}."
    )


def _tests(links: Links | None) -> str:
    if links is None or links.tested.sum() < 2:
        return ""
    return (
        f"Directed links among {links.tested.sum()} nodes were tested at a false discovery rate of "
        f"{links.alpha:g} (Benjamini & Hochberg, 1995), with a least effect of "
        f"{links.min_effect:g}. The node priors and link tests are mne-mpss's own, and have not "
        "been peer reviewed."
    )

"""The methods paragraph of a fit, from what was really used."""

from dataclasses import asdict

from ..connectivity import cortex_of, dynamics_of
from ..head import SUBJECT
from ..links import LinkDifferences, Links
from ..model import MPSS, channel_types
from ..priors import WHOLE_CORTEX
from ..viz import milliseconds, rounded
from ._page import counted
from ._trust import amount, channels


def fit_methods(model: MPSS, links: Links | None, differences: LinkDifferences | None) -> list[str]:
    """Return the sentences."""
    conn = model.connectivity
    cortex = "the cortex"
    if cortex_of(conn).subject == SUBJECT:
        cortex = "the fsaverage template cortex (Fischl et al., 1999)"
    data = (
        f"The fit used {amount(model)}, from {milliseconds(conn.times[0])} to "
        f"{milliseconds(conn.times[-1])}, on {channels(model)}."
    )
    reference = "EEG was referred to its average." * ("eeg" in channel_types(model))
    sources = f"Sources were {len(conn.source_rms):,} dipoles normal to {cortex}."
    if cortex_of(conn).kind == "discrete":
        sources = f"Sources were {len(conn.source_rms):,} dipoles of fixed orientation."
    tests = [] if links is None or links.tested.sum() < 2 else _tests(links)
    if tests and differences is not None:
        tests.append(_comparison(differences))
    own = (
        "Nodes and links come from the unmixed sensor data, not from the state-space fit. These "
        "steps are mne-mpss's own, and have not been peer reviewed."
    )
    fit = [_prior(model), _solver(model)]
    return [
        *model.history.describe(),
        data,
        reference,
        sources,
        *fit,
        *tests,
        "The adaptive prior is mne-mpss's own addition, and has not been peer reviewed."
        * (model.prior == "adaptive"),
        own * (model.prior not in WHOLE_CORTEX),
    ]


def _prior(model: MPSS) -> str:
    n_nodes = len(model.connectivity.names)
    if model.prior in WHOLE_CORTEX:
        count = len(dynamics_of(model.connectivity).coef)
        return f"The {model.prior} prior was used, with {count} spatial components."
    if model.prior == "labels":
        return f"One cortical patch (node) was fitted in each of {counted(n_nodes, 'region')}."
    text = (
        "A focal prior found cortical patches by blind source separation (Pham & Cardoso, 2001) "
        "where the data sufficed, and by dipole scanning (Ziskind & Wax, 1988) of the power left "
        f"unexplained. It gave {counted(n_nodes, 'node')}"
    )
    if n_left_out := model.connectivity.n_left_out:
        text += f", and left out {counted(n_left_out, 'component')} as not cortical"
    return f"{text}."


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


def _tests(links: Links) -> list[str]:
    test = (
        "conditional Granger causality, against a null distribution from time reversal of "
        "pieces of the recording (after Haufe et al., 2013)"
    )
    least = f" and a least effect of {links.min_effect:g}" if links.min_effect else ""
    reversal = "Only links that weakened when time was reversed were kept."
    return [
        f"Directed links among {links.tested.sum()} nodes were tested by {test}, at a false "
        f"discovery rate of {links.alpha:g} (Benjamini & Hochberg, 1995){least}.",
        reversal * (links.survives_reversal is not None),
        "Links were called stable if the same analysis found them in each half of the data."
        * (links.stable is not None),
    ]


def _comparison(differences: LinkDifferences) -> str:
    (a, b), (n_a, n_b) = differences.conditions, differences.n_epochs
    return (
        f"Links were compared between {a} ({n_a} epochs) and {b} ({n_b}) by permuting the epochs, "
        f"with the family-wise error rate held at {differences.alpha:g} by the largest statistic "
        "(Nichols & Holmes, 2002). A difference also had to be large, and to show in the link's "
        "coefficients."
    )

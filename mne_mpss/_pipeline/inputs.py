"""The checked options of a whole analysis, and what it needs beside its data."""

import inspect
from dataclasses import dataclass
from typing import Any

import mne

from .._utils.checks import check_count, check_number, check_option
from .._utils.options import PRIORS, OfTheModel, OfTheRun
from ..head._forward import make_forward
from ..io._files import read_forward, read_noise_cov
from ..io._options import Reading
from ..io._read import Loaded, read_background
from ..model._apply import make_mpss, options_with_defaults
from ..prepare._history import attach, history_of, note
from ..solvers._fit import Penalties

_OF_THE_FIT = ("order", "solver", "penalties", "depth", "n_components", "max_iter", "tol", "n_jobs")


@dataclass(kw_only=True)
class Options(Reading, OfTheModel, OfTheRun):
    """Those of reading, of the fit, of the connectome and of the tests."""

    def __post_init__(self) -> None:
        super().__post_init__()
        defaults = inspect.signature(make_mpss).parameters
        for name in ("prior", *_OF_THE_FIT):
            if getattr(self, name) is None:
                setattr(self, name, defaults[name].default)
        grid = self.penalties
        if isinstance(grid, dict) and all(len(values) == 1 for values in grid.values()):
            self.penalties = Penalties(**{name: values[0] for name, values in grid.items()})
        check_option("`prior`", self.prior, PRIORS)
        check_number("`alpha`", self.alpha, 0, 1, strict=True)
        check_count("`seed`", self.seed, 0)
        if self.prior == "labels" and self.parc is None:
            raise ValueError("`prior='labels'` needs a parcellation, as in `parc='aparc'`.")
        if self.labels is not None and self.prior != "labels":
            raise ValueError("`labels` is for `prior='labels'`. Add that, or drop it.")
        if len(dict(self.bands or ())) < len(self.bands or ()):
            raise ValueError("`bands` names a band twice. Give each its own name.")
        options_with_defaults(self.of_the_fit() | {"prior": self.prior.replace("labels", "focal")})

    def may_write(self, names: Any) -> list[str]:
        """List those of a fit's ``FileNames`` that these options do not rule out."""
        is_possible = {names.report: self.report, names.differences: self.compare is not None}
        return [name for name in names.all() if is_possible.get(name, True)]

    def of_the_fit(self) -> dict[str, Any]:
        """Collect the arguments of ``make_mpss``."""
        return {name: getattr(self, name) for name in _OF_THE_FIT} | self.shared()

    def shared(self) -> dict[str, Any]:
        """Collect the arguments that the fit and the connectome have in common."""
        return {
            "tmin": self.tmin,
            "tmax": self.tmax,
            "remove_artefacts": self.remove_artefacts,
            "undo_delays": self.undo_delays,
            "rng": self.seed,
        }


@dataclass(frozen=True)
class Inputs:
    """What is fitted."""

    inst: mne.BaseEpochs | mne.Evoked
    forward: mne.Forward
    noise_cov: mne.Covariance | None
    background: mne.BaseEpochs | None


def gather(data: Loaded, options: Options) -> Inputs:
    """Return the inputs, and add where they come from to the data's history."""
    history, forward = history_of(data.inst), options.forward
    noise_cov = background = None
    if options.noise_cov is not None:
        noise_cov = read_noise_cov(options.noise_cov)
        note(history, f"The noise covariance was read from {options.noise_cov.name}.")
    if options.background is not None:
        background = read_background(options.background, data)
        note(history, f"The background activity was read from {options.background.name}.")
    if forward is None:
        forward = make_forward(data.inst.info, verbose="warning")  # reading has logged its choices
    elif not isinstance(forward, mne.Forward):
        note(history, f"The forward solution is {forward.name}.")
        forward = read_forward(forward)
    attach(history, data.inst)
    return Inputs(data.inst, forward, noise_cov, background)

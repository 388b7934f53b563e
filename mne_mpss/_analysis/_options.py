"""The options of a whole analysis, which the command line has as flags of the same names."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._utils.checks import check_count, check_number, check_option
from ..io import Reading, as_list, as_path
from ..model import options_with_defaults
from ..solvers import SOLVERS, Penalties

_OF_THE_FIT = ("order", "solver", "depth", "n_components", "max_iter", "tol", "n_jobs")


@dataclass(kw_only=True)
class Options(Reading):
    """Those of reading, of the fit, of the connectome and of the tests. None is their default."""

    noise_cov: Path | None = None
    background: Path | None = None
    undo_delays: bool = True
    prior: str = "uniform"
    parc: str | None = None
    labels: list[str] | None = None
    subjects_dir: Path | None = None
    bands: list[tuple[str, tuple[float, float]]] | None = None
    order: int | str | None = None
    solver: str | None = None
    penalties: Penalties | dict[str, list[float]] | None = None
    depth: float | None = None
    n_components: int | None = None
    max_iter: int | None = None
    tol: float | None = None
    alpha: float = 0.05
    seed: int = 0
    n_jobs: int | None = None
    overwrite: bool = False
    report: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("noise_cov", "background", "subjects_dir"):
            if (path := getattr(self, name)) is not None:
                setattr(self, name, as_path(name, path))
        self.labels = as_list(self.labels)
        if isinstance(self.bands, Mapping):
            self.bands = list(self.bands.items())
        check_option("--prior", self.prior, ("uniform", "adaptive", "focal", "labels"))
        check_number("--alpha", self.alpha, 0, 1, strict=True)
        check_count("--seed", self.seed, 0)
        if self.solver is not None:
            check_option("--solver", self.solver, SOLVERS)
        if self.prior == "labels" and self.parc is None:
            raise ValueError("--prior labels needs a parcellation, as in --parc aparc.")
        if self.labels is not None and self.prior != "labels":
            raise ValueError(
                "--labels chooses the regions of --prior labels. Add that, or drop it."
            )
        if len(dict(self.bands or ())) < len(self.bands or ()):
            raise ValueError("--bands names a band twice. Give each its own name.")
        options_with_defaults(self.of_the_fit() | {"prior": self.prior.replace("labels", "focal")})

    def of_the_fit(self) -> dict[str, Any]:
        """Collect the arguments of ``make_mpss`` that were given, so the rest keep defaults."""
        given = {name: getattr(self, name) for name in (*_OF_THE_FIT, "penalties")}
        grid = self.penalties
        if isinstance(grid, dict) and all(len(values) == 1 for values in grid.values()):
            given["penalties"] = Penalties(**{name: values[0] for name, values in grid.items()})
        return {name: value for name, value in given.items() if value is not None} | self.shared()

    def shared(self) -> dict[str, Any]:
        """Collect the arguments that the fit and the connectome have in common."""
        return {
            "tmin": self.tmin,
            "tmax": self.tmax,
            "undo_delays": self.undo_delays,
            "rng": self.seed,
        }

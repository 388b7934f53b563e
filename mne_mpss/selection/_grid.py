"""Grids of penalties: their checks, the order of the visits, and their edges."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from .._utils.checks import as_real, check_option
from ..solvers import PENALTY_NAMES, Penalties
from ._result import CrossValidation


def check_grid(grid: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    """Return the grid as one-dimensional arrays of valid penalties."""
    if not isinstance(grid, Mapping):
        raise TypeError(f"grid must be a dict such as {{'state': [0.1, 1, 10]}}, got {grid!r}.")
    checked = {}
    for name, given in grid.items():
        check_option("A key of the grid", name, PENALTY_NAMES)
        values = np.array(as_real(f"grid[{name!r}]", given), ndmin=1)
        if values.ndim != 1 or values.size == 0:
            raise ValueError(f"grid[{name!r}] must be a number or a list of them, got {given!r}.")
        for value in values:
            Penalties(**{"state": 1.0, name: value})
        checked[name] = values
    if "state" not in checked:
        raise ValueError("The grid needs the key 'state'. Give it one value to hold it fixed.")
    return checked


def strongest(grid: dict[str, np.ndarray]) -> Penalties:
    """Return the largest value of each penalty."""
    return Penalties(**{name: float(values.max()) for name, values in grid.items()})


def visits(grid: dict[str, np.ndarray]) -> list[tuple[tuple[int, ...], tuple[int, ...] | None]]:
    """List the points, each with the neighbour whose fit it starts from, or None.

    Coefficients are handed only from more shrinkage to less, so a fit that has run away cannot
    spoil a better-behaved one. Their ridge is ``coef_l2 / state``, so ``state`` goes upwards and
    the others down. Neither the order of the keys nor of their values matters.
    """
    names = list(grid)
    orders = [np.argsort(grid[name] if name == "state" else -grid[name]) for name in names]
    preferred = [name for name in ("coef_l2", "coef_l1", "source_l2", "source_l1") if name in grid]
    axes = [names.index(name) for name in preferred]

    def locate(ranks: list[int]) -> tuple[int, ...]:
        return tuple(int(order[rank]) for order, rank in zip(orders, ranks, strict=True))

    plan = []
    for ranks in map(list, np.ndindex(*map(len, orders))):
        point = locate(ranks)
        axis = next((axis for axis in [*axes, names.index("state")] if ranks[axis]), None)
        if axis is not None:
            ranks[axis] -= 1
        plan.append((point, None if axis is None else locate(ranks)))
    return plan


def edges_reached(cv: CrossValidation) -> list[str]:
    """Describe each penalty whose best value could be bettered outside the grid."""
    edges = []
    for name, values in cv.grid.items():
        best = getattr(cv.best, name)
        if values.min() < values.max() and best > 0 and best in (values.min(), values.max()):
            side = "largest" if best == values.max() else "smallest"
            edges.append(f"{name}={best:.4g} is the {side} value tried")
    return edges

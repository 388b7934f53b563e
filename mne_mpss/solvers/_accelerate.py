"""Speed up an iteration that never raises its cost, without losing that guarantee."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ._steps import Iterate

_MEMORY = 7
# The first updates are large and say little about the later ones.
_PLAIN_UPDATES = 2
_ROUND_OFF = 1e-11
BREAKDOWNS = (np.linalg.LinAlgError, FloatingPointError)


@dataclass(frozen=True, eq=False)
class Outcome:
    """One iteration from some parameters.

    Attributes
    ----------
    iterate : Iterate
        Its result. ``progress`` holds what the iteration alone shows is left to gain.
    scale : float
        What a decrease of the objective is divided by.
    update : array
        The next parameters, which are sure to do no worse.
    leap : callable | None
        Returns better ones, at a price.
    """

    iterate: Iterate
    scale: float
    update: np.ndarray
    leap: Callable[[], np.ndarray] | None = None


Evaluate = Callable[[np.ndarray, bool], Outcome]
"""Takes the parameters, and whether the iteration must be exact."""


def repeat(evaluate: Evaluate, start: np.ndarray) -> Iterator[Iterate]:
    """Run the plain iteration."""
    outcome = evaluate(start, True)
    yield replace(outcome.iterate, progress=np.inf)
    while True:
        objective, update = outcome.iterate.objective, outcome.update
        del outcome
        outcome = evaluate(update, True)
        yield _with_decrease(outcome, objective)


def accelerate(evaluate: Evaluate, start: np.ndarray, *, anderson: bool) -> Iterator[Iterate]:
    """Extrapolate the updates, and keep a guess only if it lowers the objective.

    Anderson's method finishes small problems in a few steps. Among many parameters it is drawn
    to saddle points, so there Nesterov's momentum works alone.
    """
    history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_MEMORY if anderson else 2)
    here, current = start, evaluate(start, False)
    yield replace(current.iterate, progress=np.inf)
    streak = -_PLAIN_UPDATES
    while True:
        update = current.update if current.leap is None else current.leap()
        history.append((update, update - here))
        streak += 1
        guesses = []
        if streak > 0:
            guesses += [_anderson(history)] if anderson else []
            guesses.append(update + streak / (streak + 3) * (update - history[-2][0]))
        n_extrapolated = len(guesses)
        guesses += [update, current.update]
        for number, here in enumerate(guesses):
            trial = _attempt(evaluate, here, exact=number > n_extrapolated)
            if trial is not None and trial.iterate.objective <= current.iterate.objective:
                break
        else:
            # Not even the exact update helps: this is the minimum, or precision has run out.
            rise = np.inf if trial is None else trial.iterate.objective - current.iterate.objective
            if rise <= _ROUND_OFF * current.scale:
                yield replace(current.iterate, progress=0.0)
            return
        if number >= n_extrapolated:
            streak = min(streak, 0)
        objective, current = current.iterate.objective, trial
        yield _with_decrease(current, objective)


def _attempt(evaluate: Evaluate, parameters: np.ndarray, exact: bool) -> Outcome | None:
    try:
        return evaluate(parameters, exact)
    except BREAKDOWNS:
        return None


def _with_decrease(outcome: Outcome, previous: float) -> Iterate:
    decrease = (previous - outcome.iterate.objective) / outcome.scale if outcome.scale else 0.0
    return replace(outcome.iterate, progress=max(decrease, outcome.iterate.progress))


def _anderson(history: deque[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Return the mixture of recent updates whose mixed step is shortest."""
    updates, steps = (
        np.array(arrays).reshape(len(history), -1) for arrays in zip(*history, strict=True)
    )
    changes = np.diff(steps, axis=0)
    gram = changes @ changes.T
    gram.flat[:: len(gram) + 1] = gram.diagonal() * (1 + 1e-6) + 1e-200
    weights = np.linalg.solve(gram, changes @ steps[-1])
    return (updates[-1] - weights @ np.diff(updates, axis=0)).reshape(history[-1][0].shape)

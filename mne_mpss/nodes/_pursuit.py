"""Choose a few topographies that together hold the most of a matrix's power."""

import numpy as np

_MIN_NOVELTY = 0.02  # share of an atom's power outside the chosen span; less would amplify noise
_MAX_SWEEPS = 4  # bounds the cost where atoms keep moving


class Pursuit:
    """Alternating projection (Ziskind and Wax 1988) among unit-norm ``atoms`` (r, atom).

    A set's score is the trace of the symmetric ``target`` within its span, which allows any
    correlation among the sources. ``costs`` (atom,) are ridge penalties on choosing an atom.
    """

    def __init__(self, atoms: np.ndarray, target: np.ndarray, costs: np.ndarray) -> None:
        self.atoms = atoms
        self._target = target
        self._costs = costs
        self._norms = np.einsum("ra,ra->a", atoms, atoms)
        self._own = np.einsum("ra,ra->a", atoms, target @ atoms)
        self._products: dict[int, np.ndarray] = {}

    def _with_all(self, atom: int) -> np.ndarray:
        if atom not in self._products:
            column = self.atoms[:, atom]
            self._products[atom] = np.array([column, self._target @ column]) @ self.atoms
        return self._products[atom]

    def gains(self, chosen: list[int], among: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return what each atom would add to ``chosen``; -inf for those nearly in its span."""
        novelty, power = self._norms[among], self._own[among]
        if chosen:
            plain, weighted = np.stack([self._with_all(atom) for atom in chosen], axis=1)
            weights = np.linalg.pinv(plain[:, chosen], hermitian=True) @ plain[:, among]
            novelty = novelty - np.einsum("ka,ka->a", weights, plain[:, among])
            overlap = weighted[:, chosen] @ weights - 2 * weighted[:, among]
            power = power + np.einsum("ka,ka->a", weights, overlap)
        usable = novelty > _MIN_NOVELTY
        return np.divide(
            power, novelty + self._costs[among], out=np.full(len(power), -np.inf), where=usable
        )

    def contributions(self, chosen: list[int]) -> np.ndarray:
        """Return what the score would lose without each of ``chosen``."""
        filters = np.linalg.pinv(self.atoms[:, chosen])
        return np.sum(filters @ self._target * filters, axis=1) / np.sum(filters**2, axis=1)

    def settle(self, chosen: list[int], fixed: list[int]) -> list[int]:
        """Move each of ``chosen`` in turn to its best place, until none moves."""
        chosen = list(chosen)
        for _ in range(_MAX_SWEEPS):
            before = list(chosen)
            for slot in range(len(chosen)):
                gains = self.gains(fixed + chosen[:slot] + chosen[slot + 1 :])
                if gains.max() > gains[chosen[slot]]:
                    chosen[slot] = int(gains.argmax())
            if chosen == before:
                break
        return chosen

    def grow(self, fixed: list[int], threshold: float, limit: int) -> list[int]:
        """Add up to ``limit`` atoms to ``fixed`` while one gains more than ``threshold``."""
        chosen: list[int] = []
        while len(chosen) < limit:
            gains = self.gains(fixed + chosen)
            if gains.max() <= threshold:
                break
            chosen.append(int(gains.argmax()))
            if len(chosen) <= 8 or len(chosen) % 4 == 0:
                chosen = self.settle(chosen, fixed)
        return self.settle(chosen, fixed)

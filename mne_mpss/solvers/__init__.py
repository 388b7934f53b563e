"""Solvers of the penalised state-space problem, on arrays alone."""

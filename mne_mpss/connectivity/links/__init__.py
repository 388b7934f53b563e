"""Likelihood-ratio tests of the lagged links among a few nodes."""

from ._table import Links

__all__ = ["Links"]

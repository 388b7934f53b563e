"""An HTML report of a fit."""

from ._report import make_report

__all__ = ["make_report"]

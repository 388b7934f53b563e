"""Choose the penalties and the order from the data."""

from ._cross_validate import cross_validate
from ._order import select_order
from ._result import CrossValidation

__all__ = ["CrossValidation", "cross_validate", "select_order"]

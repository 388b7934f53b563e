"""Choose the penalties and the order from the data."""

from ._cortex import source_ridge, too_few_samples
from ._cross_validate import cross_validate
from ._evidence import most_likely_state
from ._order import select_order
from ._result import CrossValidation

__all__ = [
    "CrossValidation",
    "cross_validate",
    "most_likely_state",
    "select_order",
    "source_ridge",
    "too_few_samples",
]

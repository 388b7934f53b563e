"""Choose the penalties and the order from the data."""

from ._cortex import source_ridge as source_ridge
from ._cortex import too_few_samples as too_few_samples
from ._cross_validate import cross_validate
from ._default import search_penalties as search_penalties
from ._evidence import most_likely_state as most_likely_state
from ._grid import check_grid as check_grid
from ._grid import strongest as strongest
from ._order import select_order
from ._result import CrossValidation

# The names that are imported as themselves serve the fit, its priors and its noise model.
__all__ = [
    "CrossValidation",
    "cross_validate",
    "select_order",
]

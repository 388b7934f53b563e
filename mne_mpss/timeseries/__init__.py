"""What finding nodes and testing links both ask of series. Arrays only."""

from ._band import MAINS, USUAL_TOP, choose_top, find_band, flatten, is_narrow, usual_top
from ._coupling import Coupling, lagged_directions, measure_coupling
from ._granger import (
    Granger,
    choose_order,
    mixed_moment,
    reversed_order,
    sliding_moment,
    window_moment,
    windows,
)
from ._pieces import (
    FEW_EPOCHS,
    Pieces,
    conditions,
    cut,
    cut_pieces,
    outlier_weights,
    without_evoked,
    without_means,
)
from ._unmixing import fewest_links

__all__ = [
    "FEW_EPOCHS",
    "MAINS",
    "USUAL_TOP",
    "Coupling",
    "Granger",
    "Pieces",
    "choose_order",
    "choose_top",
    "conditions",
    "cut",
    "cut_pieces",
    "fewest_links",
    "find_band",
    "flatten",
    "is_narrow",
    "lagged_directions",
    "measure_coupling",
    "mixed_moment",
    "outlier_weights",
    "reversed_order",
    "sliding_moment",
    "usual_top",
    "window_moment",
    "windows",
    "without_evoked",
    "without_means",
]

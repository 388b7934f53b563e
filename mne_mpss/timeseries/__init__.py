"""What finding nodes and testing links both ask of series. Arrays only."""

from ._band import MAINS, USUAL_TOP, choose_top, find_band, flatten, is_narrow, usual_top
from ._coupling import Coupling, lagged_directions, measure_coupling, sign_flip_p
from ._granger import (
    Granger,
    choose_order,
    reversed_order,
    sliding_moment,
    window_moment,
    windows,
)
from ._heartbeat import find_heart
from ._pieces import (
    FEW_EPOCHS,
    Pieces,
    conditions,
    cut,
    cut_pieces,
    is_short,
    outlier_weights,
    second_moment,
    split_halves,
    temper_outliers,
    without_evoked,
    without_means,
)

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
    "find_band",
    "find_heart",
    "flatten",
    "is_narrow",
    "is_short",
    "lagged_directions",
    "measure_coupling",
    "outlier_weights",
    "reversed_order",
    "second_moment",
    "sign_flip_p",
    "sliding_moment",
    "split_halves",
    "temper_outliers",
    "usual_top",
    "window_moment",
    "windows",
    "without_evoked",
    "without_means",
]

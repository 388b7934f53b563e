"""Statistics on arrays: spectra and Granger algebra, linear models and permutation tests."""

from ._band import MAINS, USUAL_TOP, choose_top, find_band, is_narrow, prewhiten, usual_top
from ._coupling import Coupling, lagged_directions, measure_coupling, sign_flip_p
from ._granger import Granger, choose_order, reversed_order, window_moment, windows
from ._heartbeat import find_heart
from ._linear import Estimate, can_estimate, estimate
from ._permutation import component_masses, linear_test, paired_test, t_statistic, unpaired_test
from ._pieces import (
    FEW_EPOCHS,
    Pieces,
    conditions,
    cut,
    cut_pieces,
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
    "Estimate",
    "Granger",
    "Pieces",
    "can_estimate",
    "choose_order",
    "choose_top",
    "component_masses",
    "conditions",
    "cut",
    "cut_pieces",
    "estimate",
    "find_band",
    "find_heart",
    "is_narrow",
    "lagged_directions",
    "linear_test",
    "measure_coupling",
    "outlier_weights",
    "paired_test",
    "prewhiten",
    "reversed_order",
    "second_moment",
    "sign_flip_p",
    "split_halves",
    "t_statistic",
    "temper_outliers",
    "unpaired_test",
    "usual_top",
    "window_moment",
    "windows",
    "without_evoked",
    "without_means",
]

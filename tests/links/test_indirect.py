"""What other links can and cannot explain of a pair's partial coherency."""

import numpy as np
import pytest

from mne_mpss.node_links._directed import IndirectPaths
from mne_mpss.stats._granger import Granger, window_moment


def _direct_share(direct, leak):
    """Series 0 drives 1 after three samples. Series 2 leaks into 0, or drives 1 after one."""
    series = np.random.default_rng(0).standard_normal((3, 200_000))
    series[1] += np.roll(series[0], 3) + direct * np.roll(series[2], 1)
    series[0] += leak * series[2]
    fit = Granger.fit(window_moment(series[np.newaxis], 6), 3)
    whole, rest = IndirectPaths(fit).unexplained(1, 2, np.maximum(fit.effect, fit.effect.T))
    return rest / whole


@pytest.mark.parametrize("leak", [-0.1, 0.1])
def test_a_leaked_copy_of_a_strong_link_is_explained(leak):
    assert _direct_share(0, leak) < 0.1


@pytest.mark.parametrize("direct", [-0.1, 0.1])
def test_a_link_as_faint_with_a_delay_of_its_own_is_not(direct):
    # The terms for lag zero fit up to three of the pair's 13 degrees of freedom by chance.
    assert _direct_share(direct, 0) > 10 / 13

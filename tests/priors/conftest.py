import mne
import numpy as np
import pytest


@pytest.fixture
def miscalibrated(toy_forward):
    """Return a function from a relative error in each channel's gain to a wrong forward."""

    def build(error):
        wrong = mne.convert_forward_solution(toy_forward, force_fixed=True)
        wrong["sol"]["data"] *= 1 + error * np.random.default_rng(0).standard_normal((64, 1))
        return wrong

    return build

import numpy as np
import pytest
from scipy import stats

from mne_mpss.stats._permutation import paired_test, unpaired_test

RNG = np.random.default_rng


def test_one_link_has_scipys_exact_p_values():
    values = RNG(0).standard_normal((9, 1)) + 0.5
    expected = stats.permutation_test((values[:, 0],), np.mean, permutation_type="samples")
    assert paired_test(values, 1000, RNG(0)) == (pytest.approx([expected.pvalue]), 2 / 512)
    first = np.arange(9) % 2 == 1
    expected = stats.permutation_test(
        (values[first, 0], values[~first, 0]),
        lambda a, b: abs(a.mean() - b.mean()),
        alternative="greater",
    )
    assert unpaired_test(values, first, 1000, RNG(0)) == (pytest.approx([expected.pvalue]), 1 / 126)


@pytest.mark.parametrize("paired", [True, False])
def test_one_study_in_twenty_reports_a_difference_that_is_not_there(paired):
    """Skewed and correlated effects, of which a fifth are missing."""
    rng, first, wrong, found = RNG(1), np.arange(20) < 8, [], []
    for _ in range(1000):
        values = rng.exponential(size=(2, 20, 30)) + rng.exponential(size=(2, 20, 1))
        values[0, first | paired, 0] += 6
        values[:, rng.random((20, 30)) < 0.2] = np.nan
        for results, links in ((wrong, slice(1, None)), (found, slice(None))):
            a, b = values[..., links]
            p_value = paired_test(a - b, 200, rng) if paired else unpaired_test(a, first, 200, rng)
            results.append(p_value[0] <= 0.05)
    assert 0.03 < np.any(wrong, axis=1).mean() < 0.07
    assert np.mean(found, axis=0)[0] > 0.9

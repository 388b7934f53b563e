"""Pure noise has no nodes, and every method copes."""

import mne
import numpy as np
import pytest

from mne_mpss import Penalties, make_mpss, read_mpss, sliding_connectivity


@pytest.fixture(params=[{}, {"order": "auto", "penalties": Penalties(1.0)}])
def empty(request, sim, forward, tmp_path):
    with pytest.warns(RuntimeWarning, match="(?i)no (source|node)"):
        model = make_mpss(sim.background, forward, sim.noise_cov, prior="focal", **request.param)
    model.save(tmp_path / "empty.h5")
    return read_mpss(tmp_path / "empty.h5")


def test_estimates_are_zero(empty, sim, forward):
    for stc in (empty.get_estimates()[0], empty.apply(sim.background.average())):
        assert stc.data.shape == (forward["nsource"], len(sim.background.times))
        assert not stc.data.any()
    assert empty.cv is None
    assert "nothing fitted" in repr(empty)


def test_connectivity_is_empty(empty, sim, forward):
    conn, labels = empty.connectivity, sim.labels_on(forward)
    for view in (conn, conn.pick_salient(5, 8, 40), conn.with_names(labels)):
        assert view.names == []
        assert view.coef.shape == (0, 0, empty.order)
        assert view.positions.shape == (0, 3)
        assert view.signs.shape == view.extents.shape == view.clusters.shape == (0,)
        assert view.time_courses.shape[1] == 0
        assert view.pdc([10, 20]).shape == view.dtf([10, 20]).shape == (0, 0, 2)
        assert "no nodes" in repr(view)
    assert conn.find_links().significant.shape == (0, 0)
    assert not conn.source_rms.any()
    assert not conn.between(targets=[0, 1], sources=[2]).any()
    assert not conn.by_label(labels).coef.any()
    np.testing.assert_allclose(conn.by_label(labels).pdc([10])[..., 0], np.eye(3))
    assert np.isnan(conn.diagnose().whiteness_p)
    assert "not tested" in str(conn.diagnose())
    with pytest.raises(ValueError, match="no nodes"):
        conn.to_mne_connectivity()


def test_windows_are_empty(sim, forward):
    with pytest.warns(RuntimeWarning, match="(?i)no (source|node)"), mne.use_log_level("warning"):
        sliding = sliding_connectivity(
            sim.background, forward, sim.noise_cov, window=0.048, prior="focal"
        )
    assert sliding.coef.shape == (3, 0, 0, 5)

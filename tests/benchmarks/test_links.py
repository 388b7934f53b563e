"""The scripts that measure links: their scores on known cases, and a small run of each."""

import importlib
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

PLACES = np.array([[-0.04, 0.02, 0.04], [0.04, -0.05, 0.04], [0.04, 0.04, 0.0]])


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module


@pytest.fixture
def chain(load):
    """Three series, of which the first drives the second and the second the third."""
    scenes, rng = load("lagged_scenes"), np.random.default_rng(0)
    own = scenes.rhythms(3, 10000, 250.0, rng)
    return scenes.wire(own, 0.7 * np.eye(3, k=-1), np.full((3, 3), 0.02), 250.0)


def test_all_methods_find_a_clear_chain_and_reach_the_tables(
    load, chain, toy_forward, toy_info, tmp_path, monkeypatch
):
    scenes, links = load("lagged_scenes"), load("links")
    positions = load("scenes").source_positions(toy_forward)
    sources = np.linalg.norm(positions - PLACES[:, None], axis=2).argmin(axis=1)
    normals = np.vstack([hemi["nn"][hemi["vertno"]] for hemi in toy_forward["src"]])[sources]
    gain = toy_forward["sol"]["data"].reshape(64, -1, 3)[:, sources]
    fields = np.einsum("csd,sd->cs", gain, normals)
    data = 1e-8 * fields @ chain
    data += 0.3 * data.std() * np.random.default_rng(1).standard_normal(data.shape)
    raw, truth = scenes.as_raw(data, toy_info, 250.0), np.eye(3, k=-1) > 0
    scene = scenes.DataSet(raw, toy_forward, positions[sources], truth, chain, fields)
    monkeypatch.setattr(links, "_draw", lambda name, seed: scene)
    links.main(["--out", str(tmp_path), "--scenes", "filtered", "--seeds", "0"])
    assert (tmp_path / "links_peers.rst").read_text(encoding="utf-8").count("100%, 0.00,") == 3
    row = (tmp_path / "links.rst").read_text(encoding="utf-8").splitlines()[3].split()
    assert row[2:4] == ["100%", "0.00"]
    assert row[-2] == "100%"


def test_berlin_scores_follow_the_protocol(load):
    linked = load("lagged_scenes").DataSet(None, None, PLACES[:2], np.eye(2, k=-1) > 0, None, None)
    unlinked = replace(linked, links=np.zeros((2, 2), bool))

    def scores(scene, *pairs):
        found = np.zeros((3, 3), bool)
        for pair in pairs:
            found[pair] = True
        links = SimpleNamespace(significant=found, coupled=found | found.T, effect=1.0 * found)
        result = load("links").score_berlin(scene, links, PLACES)
        return result["conn"], result["dir"]

    assert scores(linked, (1, 0)) == (1, 1)
    assert scores(linked, (0, 1)) == scores(linked, (2, 0)) == (1, -2)
    assert scores(linked, (0, 1), (1, 0)) == scores(unlinked) == (1, 0)
    assert scores(linked) == (-2, 0)
    assert scores(unlinked, (1, 0)) == (-2, -2)


def test_a_link_recurs_only_near_both_ends_and_in_its_direction(load):
    retest = load("retest")
    first = {"positions": PLACES, "links": [[1, 0], [2, 1], [2, 0]], "stable": [[1, 0]]}
    second = {"positions": PLACES[::-1] + 0.01, "links": [[1, 2], [1, 0]], "stable": [[1, 0]]}
    far, empty = second | {"positions": PLACES[::-1] + 0.02}, dict.fromkeys(first, ())
    assert_array_equal(retest.recurrence(first, second), [3, 1, 1])
    fits = {(1, "executed"): first, (1, "imagined"): second}
    rows = retest.retest_rows(fits | {(2, "executed"): empty, (2, "imagined"): far})
    assert rows[0] == ["S001", "3.0", "2 of 5 (40%)", "1 of 2 (50%)", "1 of 2 (50%)", "0 of 2 (0%)"]


def test_the_series_scene_needs_no_files(load, tmp_path):
    load("conditions").main(["--out", str(tmp_path), "--scenes", "series", "--seeds", "0"])
    row = (tmp_path / "conditions.rst").read_text(encoding="utf-8").splitlines()[3].split()
    assert row[-4:-2] == ["of", "6"]
    assert int(row[-5]) >= 5


def test_every_measure_of_outflow_finds_a_quiet_driver(load):
    data = np.random.default_rng(0).standard_normal((60, 3, 44))
    data[:, [0, 2], 3:] += data[:, [1], :-3]
    outflows = load("rat").outflows(data[..., 3:] * [[1], [0.01], [1]], 2000.0)
    assert [outflow.argmax() for outflow in outflows.values()] == [1] * 4

"""The manual states the package's names and limits."""

from pathlib import Path

import pytest

import mne_mpss
from mne_mpss.links._find import MAX_TESTED_NODES
from mne_mpss.model._options import MAX_ORDER
from mne_mpss.priors._basis import MAX_NODES
from mne_mpss.priors._nodes import MAX_FOCAL_NODES
from mne_mpss.solvers._cost import solve_bytes
from mne_mpss.solvers._solve import MAX_UNREDUCED_SOURCES


def _page(name):
    return " ".join((Path(__file__).parents[1] / "doc" / name).read_text(encoding="utf-8").split())


def test_the_api_page_lists_every_public_name():
    assert set(mne_mpss.__all__) <= set(_page("api.rst").split())


@pytest.mark.parametrize(
    "statement",
    [
        f"``order`` - 1 to {MAX_ORDER}.",
        f"Labels as a prior - At most {MAX_NODES} ",
        f"focal prior - At most {MAX_FOCAL_NODES},",
        f"``find_links`` - At most {MAX_TESTED_NODES} ",
        f"At most {MAX_UNREDUCED_SOURCES} states",
        f"that is {solve_bytes(200, 306, 175, 5) / 1e9:.2f} GB",
    ],
)
def test_the_stated_limits_are_those_of_the_code(statement):
    assert statement in _page("limits.rst")

"""The package keeps to doc/architecture.rst: its layers, and a front door to each subpackage."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "mne_mpss"
PREPARE_STEPS = ("_read", "_clean", "_noise")


def _layers():
    """Return the parts of the package in the order of the manual's table."""
    page = (ROOT / "doc" / "architecture.rst").read_text(encoding="utf-8")
    table = page[page.index("   * - Shared") : page.index("Beside the package")]
    return re.findall(r"``(\w+)/?``", " ".join(re.findall(r"^   \* -.*\n     - (.*)", table, re.M)))


def _imports(path):
    """Yield each name that a file takes from the package."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    folder = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(tree):
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        base = []
        if isinstance(node, ast.ImportFrom):
            base = [*folder[: len(folder) + 1 - node.level]] if node.level else []
            base += node.module.split(".") if node.module else []
        for alias in node.names:
            top, *inside = base + alias.name.split(".")
            if top == "mne_mpss" and inside and inside != ["__version__"]:
                yield tuple(inside)


@pytest.fixture(scope="module")
def imports():
    return [
        (path.relative_to(PACKAGE).with_suffix("").parts, name)
        for path in sorted(PACKAGE.rglob("*.py"))
        for name in _imports(path)
    ]


def test_the_manual_lists_every_part():
    parts = {path.relative_to(PACKAGE).with_suffix("").parts[0] for path in PACKAGE.rglob("*.py")}
    assert sorted(_layers()) == sorted(parts - {"__init__"})


def test_private_names_stay_in_their_subpackage(imports):
    trespasses = [
        (file, name)
        for file, name in imports
        if file[0] != name[0] and any(part.startswith("_") for part in name[1:])
    ]
    assert not trespasses


def test_each_part_imports_only_from_those_before_it(imports):
    rank = {part: index for index, part in enumerate(_layers())}
    rank["__init__"] = len(rank)
    assert not [(file, name) for file, name in imports if rank[name[0]] > rank[file[0]]]


def test_no_other_part_reaches_into_the_connectivity_result():
    reach = re.compile(r"\bconn(ectivity)?\._[a-z]")
    files = [path for path in PACKAGE.rglob("*.py") if path.parent.name != "connectivity"]
    assert not [path for path in files if reach.search(path.read_text(encoding="utf-8"))]


def test_no_step_of_prepare_imports_a_later_one(imports):
    steps = {("prepare", step): index for index, step in enumerate(PREPARE_STEPS)}
    backwards = [
        (file, name)
        for file, name in imports
        if steps.get(name[:2], -1) > steps.get(file[:2], len(steps))
    ]
    assert not backwards

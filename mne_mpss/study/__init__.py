"""Fit many subjects, and test their links as a group."""

from ._batch import Study, fit_study
from ._compare import compare_group_links
from ._fingerprint import describe as describe
from ._fingerprint import differences as differences
from ._group import find_group_links
from ._places import describe_place as describe_place
from ._places import to_standard as to_standard
from ._regions import regions_of as regions_of
from ._result import GroupDifferences, GroupLinks
from ._workers import run_subjects as run_subjects

# The names that are imported as themselves serve the package's own pictures and commands.
__all__ = [
    "GroupDifferences",
    "GroupLinks",
    "Study",
    "compare_group_links",
    "find_group_links",
    "fit_study",
]

"""Fit many subjects, and test them as a group."""

from ._batch import Study, fit_study
from ._compare import compare_group_links
from ._connectomes import compare_connectomes, regress_connectomes
from ._fingerprint import Record as Record
from ._fingerprint import file_digest as file_digest
from ._fingerprint import mismatch as mismatch
from ._fingerprint import new_record as new_record
from ._fingerprint import read_record as read_record
from ._group import find_group_links
from ._people import Person as Person
from ._people import Reader as Reader
from ._places import describe_place as describe_place
from ._places import to_standard as to_standard
from ._regions import pool_nodes as pool_nodes
from ._response_effect import ResponseEffect
from ._response_effect import response_cortex as response_cortex
from ._responses import compare_responses
from ._result import GroupDifferences, GroupLinks
from ._workers import run_subjects as run_subjects

# The names that are imported as themselves serve the package's own pictures and commands.
__all__ = [
    "GroupDifferences",
    "GroupLinks",
    "ResponseEffect",
    "Study",
    "compare_connectomes",
    "compare_group_links",
    "compare_responses",
    "find_group_links",
    "fit_study",
    "regress_connectomes",
]

"""Fit many subjects, and test their links as a group."""

from ._batch import Study, fit_study
from ._group import find_group_links
from ._result import GroupLinks

__all__ = ["GroupLinks", "Study", "find_group_links", "fit_study"]

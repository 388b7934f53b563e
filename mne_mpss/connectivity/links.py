"""The result of the link tests, under the name that released code imports."""

from ..links import Links

__all__ = ["Links"]

"""Read a lab's files as the command line does."""

from ._read import read_recording

__all__ = ["read_recording"]

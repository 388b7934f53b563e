"""Read a lab's files as the command line does."""

from ._events import apply_events as apply_events
from ._files import Content as Content
from ._files import read_file as read_file
from ._files import read_forward as read_forward
from ._files import read_noise_cov as read_noise_cov
from ._files import reading as reading
from ._marks import add_joins as add_joins
from ._marks import joins_of as joins_of
from ._options import Reading as Reading
from ._options import as_list as as_list
from ._options import as_path as as_path
from ._recording import Loaded as Loaded
from ._recording import assemble as assemble
from ._recording import load as load
from ._recording import read_background as read_background
from ._recording import read_recording

# The names that are imported as themselves serve the BIDS App and the command line.
__all__ = ["read_recording"]

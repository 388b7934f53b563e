"""Run the command line as ``python -m mne_mpss``."""

import sys

from ._cli._main import main

if __name__ == "__main__":
    sys.exit(main())

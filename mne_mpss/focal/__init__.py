"""Find the few compact sources of a recording, and unmix it into their series."""

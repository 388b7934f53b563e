"""The state-space fit of a recording, and its results."""

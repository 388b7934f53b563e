"""Source bases: the whole cortex, weighted or not; patches found from the data; or labels."""

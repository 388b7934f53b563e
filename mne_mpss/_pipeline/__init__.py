"""One recording, from what was read to a folder of results, for ``fit`` and for BIDS alike."""

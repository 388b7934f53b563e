"""Choose the penalties and the order from the data."""

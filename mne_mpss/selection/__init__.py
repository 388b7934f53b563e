"""Choice of the penalties and of the order."""

"""Find what would mislead the fit, and take it out or warn of it."""

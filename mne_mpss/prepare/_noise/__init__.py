"""Find the rank of the data and what counts as noise, and make the whitener."""

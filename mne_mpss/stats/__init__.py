"""Statistics on arrays: spectra and Granger algebra, linear models and permutation tests."""

"""The connectivity result, its link tests, spectral measures and export."""

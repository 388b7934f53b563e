"""MNE objects in, checked and whitened arrays out."""

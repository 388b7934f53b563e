"""Tests of the links among a few nodes, on arrays alone."""

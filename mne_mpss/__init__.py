"""Cortical time courses and lagged connectivity from MEG/EEG in one state-space fit."""

"""Recordings with a known truth, and a template head to simulate them on."""

from ..head._template import template_subjects_dir
from ._network import resting_coef, simulate_event_related, simulate_network
from ._small import StateSpaceSimulation, simulate_bivariate, simulate_three_variate
from ._template import make_template_forward, make_template_info
from ._truth import Simulation

__all__ = [
    "Simulation",
    "StateSpaceSimulation",
    "make_template_forward",
    "make_template_info",
    "resting_coef",
    "simulate_bivariate",
    "simulate_event_related",
    "simulate_network",
    "simulate_three_variate",
    "template_subjects_dir",
]

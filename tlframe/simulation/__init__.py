"""Measure bias and coverage on simulated data whose truth is known."""

from .design import Design
from .paper import paper_design

__all__ = ["Design", "paper_design"]

"""Bayesian CP factorisation with automatic rank determination."""

from .solver import fbcp

__all__ = ["fbcp"]

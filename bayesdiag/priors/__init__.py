"""Priors, as PyMC distributions and as plain data."""

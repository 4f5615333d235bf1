"""Sensitivity to the priors."""

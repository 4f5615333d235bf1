"""Integrals over normal random effects."""

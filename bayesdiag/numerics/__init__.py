"""Quadrature, links and copulas. Nothing here knows about tables or models."""

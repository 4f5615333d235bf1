"""Pair copulas, margins, and integrals over a chain of them."""

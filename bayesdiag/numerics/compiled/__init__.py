"""Kernels: compiled log-densities, how they reach their data, and their cache."""

"""Priors for a covariance matrix.

``UniformShrinkage()`` and the like go in a factory's ``priors``. With a name first, as in
``UniformShrinkage("cov", A=A)``, each is a variable of your own PyMC model, and ``.dist(...)``
gives an unnamed one.
"""

from .covariance import LKJ, HuangWand, InverseWishart, Jeffreys, UniformShrinkage

__all__ = ["LKJ", "HuangWand", "InverseWishart", "Jeffreys", "UniformShrinkage"]

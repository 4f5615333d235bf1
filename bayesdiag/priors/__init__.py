"""Priors for a covariance matrix, and ``beta`` for a rate.

``UniformShrinkage()`` and the like go in a factory's ``priors``. With a name first, as in
``UniformShrinkage("cov", A=A)``, each is a variable of your own PyMC model, and ``.dist(...)``
gives an unnamed one.
"""

from .covariance import LKJ, HuangWand, InverseWishart, Jeffreys, UniformShrinkage
from .stated import beta

__all__ = ["LKJ", "HuangWand", "InverseWishart", "Jeffreys", "UniformShrinkage", "beta"]

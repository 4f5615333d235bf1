"""Quadrature, links and copulas. Nothing here knows about tables or models.

In names, ``d_x`` is the derivative in x of the function at hand (usually a log-likelihood), and has
the shape of x. An *adjoint* is a step of reverse-mode differentiation: it turns derivatives in a
function's result into derivatives in its arguments. phi and Phi are the standard normal density
and CDF, and a variable's *score* is Phi^-1 of its CDF.
"""

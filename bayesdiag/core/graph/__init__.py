"""The graph route: from a model written in PyMC to its gradient, machine code and integrals."""

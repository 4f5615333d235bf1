"""Model formulas: their grammar, their limits, and their design matrices."""

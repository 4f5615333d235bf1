"""What the reviews that are written as graphs share: binomial counts, and normal effects."""

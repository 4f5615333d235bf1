"""Maximum likelihood and pairwise likelihood, with their intervals."""

"""A meta-analysis's figures."""

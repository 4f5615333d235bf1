"""What is computed from a finished fit: tables, cross-validation, influence, checks and tests."""

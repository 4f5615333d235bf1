"""The contracts between a model and everything that fits, checks or reports it."""

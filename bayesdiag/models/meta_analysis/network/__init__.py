"""Subgroups and networks of tests: where results are given, and how the levels compare."""

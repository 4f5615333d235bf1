"""Bring a reader study's table into long form."""

"""The reviews in words."""

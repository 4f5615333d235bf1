"""Figures, pages and exported tables. All of it reads results, and none of it fits."""

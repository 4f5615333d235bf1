"""The normal model of rows that share effects, have spreads by level, or lack some variation."""

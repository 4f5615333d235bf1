"""The files of other programs for diagnostic accuracy."""

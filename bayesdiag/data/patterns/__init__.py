"""Several tests of each subject, as counts of the patterns of their results."""

"""The design-based analysis: the table's own estimates, with jackknife errors and no model."""

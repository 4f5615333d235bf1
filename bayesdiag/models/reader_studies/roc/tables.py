def roc_tables(m): return {}

"""Models of binary readings, by one or more readers, of one or more sites of each subject."""

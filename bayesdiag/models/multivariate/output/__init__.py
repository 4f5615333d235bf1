"""What a fit of ``mglmm`` shows: its tables, figures and sentences."""

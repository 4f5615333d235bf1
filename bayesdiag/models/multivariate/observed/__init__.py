"""The second opinion on ``mglmm``: what the table itself shows, and where a fit is at odds."""

"""The parameters, graph and likelihood. Machine code is made anew when this folder changes."""

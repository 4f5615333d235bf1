"""The parameters, the graph, and the likelihood that it gives."""

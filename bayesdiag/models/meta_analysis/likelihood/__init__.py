"""The routes to the studies' likelihood: effects integrated out, or sampled."""

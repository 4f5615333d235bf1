"""Maximum likelihood by data cloning."""

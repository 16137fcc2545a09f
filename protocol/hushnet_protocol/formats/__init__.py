"""How messages become bytes: one codec for each format."""

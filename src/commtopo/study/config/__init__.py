"""The config's sections, and checking them."""

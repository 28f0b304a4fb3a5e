"""A model of the whole plant, fitted to a record."""

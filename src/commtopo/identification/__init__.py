"""Models of the whole plant, and the estimators that fit them to a record."""

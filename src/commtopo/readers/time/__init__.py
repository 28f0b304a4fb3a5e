"""The time column: finding it, parsing it, and cutting the record at its gaps."""

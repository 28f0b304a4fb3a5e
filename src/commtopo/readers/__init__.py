"""From a file, or data in memory, to a table and then a record."""

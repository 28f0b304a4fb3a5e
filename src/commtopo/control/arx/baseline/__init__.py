"""The PI loops that made the log, as they are and retuned, beside the design."""

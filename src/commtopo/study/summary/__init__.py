"""The study's tables, metrics and figures."""

"""A record, its windows, and what it can and cannot tell."""

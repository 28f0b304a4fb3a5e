"""Choosing links by what the closed loop does."""

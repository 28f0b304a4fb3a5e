"""Tuning the agents' laws for the H2 cost of the whole loop."""

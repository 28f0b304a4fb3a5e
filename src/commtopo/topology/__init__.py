"""Choosing links: at a cost, within a budget, or along the frontier."""

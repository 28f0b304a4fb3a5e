"""Least squares on the windows, factorised once for every choice of links."""

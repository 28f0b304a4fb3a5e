"""The sparse estimator behind arx, for closed-loop identification."""

"""How far a design can be trusted: held-out data, resamples, and each link's value."""

"""The dense estimator behind spc and deepc, with its bootstrap."""

"""The HTML report, the plot of a run, and the look of every figure."""

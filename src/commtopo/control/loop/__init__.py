"""The closed loop: its runs, its expected cost and its stability."""

"""The paper's controllers, spc and deepc, with their linear loop and their choice of links."""

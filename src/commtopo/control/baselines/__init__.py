"""What to compare a design with: random links, and controllers that know the true plant."""

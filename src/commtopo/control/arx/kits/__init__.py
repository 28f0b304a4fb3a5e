"""Making an agent ready to run: all that `commtopo.runtime` needs, worked out beforehand."""

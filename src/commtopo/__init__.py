"""Find which controllers of a plant need to talk to each other, from measurements alone."""

import lazy_loader

# The public names, listed in __init__.pyi, load on first use, so that the command starts quickly.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

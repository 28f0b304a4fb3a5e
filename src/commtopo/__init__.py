"""Find which controllers of a plant need to talk to each other, from measurements alone.

Start with `design`, on a log of your own or on `example()`. `inspect` shows how a log is read.
"""

import lazy_loader

__version__ = "0.3.0"

# The public names, listed in __init__.pyi, load on first use, so that the command starts quickly.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

"""Flow duration curves for every river gauge of a country at once, in JAX.

``__init__.pyi`` lists the public names; all else is private. They load on first use, so importing
the package costs nothing and leaves JAX alone.
"""

import time

import lazy_loader

__version__ = "0.1.0"
_IMPORTED_NS = time.time_ns()  # a source file edited since may differ from the code that runs
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

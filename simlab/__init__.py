"""A simulation-first testbed for state estimators of humanoid robots and humans."""

import lazy_loader

from simlab.support.versions import __version__ as __version__

# The names are listed in __init__.pyi. Each is imported on first use, which keeps `simlab --help` and
# pytest's start-up quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

"""Choose a non-life reserving method by replaying history.

The names in ``__all__`` are the public interface; the modules below them may change. Each name is
imported on first use, so that the command starts at once. ``__init__.pyi`` says where each one lives.
"""

import lazy_loader

__version__ = "0.3.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

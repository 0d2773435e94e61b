"""Inside convective clouds from geostationary satellites.

Importing this package registers the ``.cloud`` and ``.clusters`` accessors on ``xarray.Dataset``.
"""

import lazy_loader

from congestus import accessors  # noqa: F401

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

"""Inside convective clouds from geostationary satellites.

Importing this package registers the ``.cloud`` and ``.clusters`` accessors on ``xarray.Dataset``.
"""

import lazy_loader

from congestus import accessors  # noqa: F401
from congestus.core.reprojection import allow_line_times as _allow_line_times

_allow_line_times()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

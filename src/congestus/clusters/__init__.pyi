from .profiles import profile as profile
from .segmentation import segment as segment
from .summaries import summary as summary
from .tracking import track as track
from .zoning import zones as zones

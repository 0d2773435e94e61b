from .geojson import to_geojson as to_geojson
from .profiles import profile as profile
from .segmentation import segment as segment
from .signs import early_signs as early_signs
from .summaries import summary as summary
from .tracking import track as track
from .zoning import zones as zones

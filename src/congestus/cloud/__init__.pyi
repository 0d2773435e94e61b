from .albedo_estimate import surface_albedo as surface_albedo
from .cloud_top import top as top
from .masking import mask as mask
from .phase import classify_phase as classify_phase
from .retrieval import retrieve_re as retrieve_re
from .rgb import microphysics_rgb as microphysics_rgb
from .rgb import phase_rgb as phase_rgb
from .supercooled import supercooled_regions as supercooled_regions

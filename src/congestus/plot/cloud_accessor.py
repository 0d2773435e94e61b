"""``ds.cloud.plot``. It holds no state and only forwards."""

from congestus.accessors import _Accessor, _Forward
from congestus.plot import cloud_maps, diagram


class CloudPlots(_Accessor):
    """Figures of per-pixel products and of comparisons. Each returns a matplotlib figure."""

    scene = _Forward(lambda: cloud_maps.scene)
    mask = _Forward(lambda: cloud_maps.mask)
    phase = _Forward(lambda: cloud_maps.phase)
    radius = _Forward(lambda: cloud_maps.radius)
    thickness = _Forward(lambda: cloud_maps.thickness)
    phase_rgb = _Forward(lambda: cloud_maps.phase_rgb)
    microphysics_rgb = _Forward(lambda: cloud_maps.microphysics_rgb)
    nakajima_king = _Forward(lambda: diagram.nakajima_king)

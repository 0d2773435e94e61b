"""``ds.cloud.plot``. It holds no state and only forwards."""

from congestus.accessors import _Accessor, _Forward
from congestus.plot import cloud_maps, comparison, comparison_tracks, diagram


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

    comparison = _Forward(lambda: comparison.comparison)
    scatter = _Forward(lambda: comparison.scatter)
    histograms = _Forward(lambda: comparison.histograms)
    difference_maps = _Forward(lambda: comparison.difference_maps)
    curtain = _Forward(lambda: comparison_tracks.curtain)
    hit_rates = _Forward(lambda: comparison_tracks.hit_rates)
    flight = _Forward(lambda: comparison_tracks.flight)
    aircraft_radii = _Forward(lambda: comparison_tracks.aircraft_radii)

"""``ds.cloud.plot``. It holds no state and only forwards."""

from congestus.core.forwarding import Accessor, Forward
from congestus.plot import cloud_maps, comparison, comparison_tracks, diagram, maps, routes


class CloudPlots(Accessor):
    """Figures of per-pixel products and of comparisons. Each returns a matplotlib figure."""

    scene = Forward(lambda: cloud_maps.scene)
    product = Forward(lambda: cloud_maps.product)
    mask = Forward(lambda: cloud_maps.mask)
    phase = Forward(lambda: cloud_maps.phase)
    radius = Forward(lambda: cloud_maps.radius)
    thickness = Forward(lambda: cloud_maps.thickness)
    phase_rgb = Forward(lambda: cloud_maps.phase_rgb)
    microphysics_rgb = Forward(lambda: cloud_maps.microphysics_rgb)
    nakajima_king = Forward(lambda: diagram.nakajima_king)
    lonlat = Forward(lambda: maps.lonlat)
    cross_section = Forward(lambda: routes.cross_section)

    comparison = Forward(lambda: comparison.comparison)
    scatter = Forward(lambda: comparison.scatter)
    histograms = Forward(lambda: comparison.histograms)
    difference_maps = Forward(lambda: comparison.difference_maps)
    curtain = Forward(lambda: comparison_tracks.curtain)
    hit_rates = Forward(lambda: comparison_tracks.hit_rates)
    flight = Forward(lambda: comparison_tracks.flight)
    aircraft_radii = Forward(lambda: comparison_tracks.aircraft_radii)

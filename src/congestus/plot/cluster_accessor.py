"""``ds.clusters.plot``. It only forwards."""

from congestus.accessors import _Accessor, _Forward
from congestus.plot import cluster_maps
from congestus.plot import profiles as diagrams


class ClusterPlots(_Accessor):
    """Figures of clusters, profiles and tracks."""

    outlines = _Forward(lambda: cluster_maps.outlines)
    tracks = _Forward(lambda: cluster_maps.tracks)
    animation = _Forward(lambda: cluster_maps.animation)
    profile = _Forward(lambda: diagrams.profile)
    profiles = _Forward(lambda: diagrams.profiles)
    life = _Forward(lambda: diagrams.life)

from .cloud_accessor import CloudPlots as CloudPlots
from .cluster_accessor import ClusterPlots as ClusterPlots

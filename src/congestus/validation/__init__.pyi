from .comparison import compare as compare
from .gridding import to_grid as to_grid

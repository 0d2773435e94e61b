from .clouds import Deck as Deck
from .clouds import Storm as Storm
from .scans import write_scans as write_scans
from .sky import Sky as Sky

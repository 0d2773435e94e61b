"""The codes of the icing products."""

from enum import IntEnum, IntFlag

NOT_VALIDATED = "This icing product has not been validated against pilot reports for AGRI."
ICING_LEVELS = ("icing_base_flight_level", "icing_top_flight_level", "icing_height_uncertainty")


class Icing(IntEnum):
    """``icing_class``. `POSSIBLE` is supercooled water whose amount could not be retrieved."""

    NONE = 0
    LIGHT_LOW_PROBABILITY = 1
    LIGHT_MEDIUM_PROBABILITY = 2
    LIGHT_HIGH_PROBABILITY = 3
    MODERATE_OR_GREATER = 4
    POSSIBLE = 5
    UNKNOWN = 6


class IcingStatus(IntFlag):
    """The bits of ``icing_status``."""

    # Why the class is unknown or, at night, only possible.
    NO_DATA = 1 << 0
    NIGHT = 1 << 1
    OBLIQUE_VIEW = 1 << 2
    UNDER_ICE = 1 << 3
    UNCERTAIN_PHASE = 1 << 4
    # What more is known of a supercooled layer.
    LARGE_DROPS = 1 << 5
    UNDER_THIN_CIRRUS = 1 << 6
    NO_WATER_PATH = 1 << 7
    NO_HEIGHT = 1 << 8

"""The grid that every table shares, as stored and as laid out in memory.

Kernels compile these numbers in, so a change here is a new format version.
"""

import numpy as np

from congestus.radiation.solar.lanes import WIDTH

PHASES = ("liquid", "ice")
RADII = {
    "liquid": np.array([4, 5, 6, 7, 8, 9, 10, 12, 14, 16, 18, 20, 22, 24, 27, 30.0]),
    "ice": np.array([5, 6.25, 7.5, 10, 12.5, 15, 17.5, 20, 25, 30, 35, 40, 45, 50, 55, 60]),
}
RADIUS_RANGES = {f"{phase}_radius_range": radii[[0, -1]] for phase, radii in RADII.items()}
"""The attributes by which a retrieved radius states its table's ends."""
USUAL_DROPS = int(np.searchsorted(RADII["liquid"], 12))
USUAL_CRYSTALS = int(np.searchsorted(RADII["ice"], 25))
"""These two are the nodes of the radii that are assumed where none can be retrieved."""
ZENITH_STEP, MAX_ZENITH = 5.0, 80.0
AZIMUTH_STEP = 10.0
ZENITHS = np.arange(0, MAX_ZENITH + 1, ZENITH_STEP)
AZIMUTHS = np.arange(0, 181, AZIMUTH_STEP)

# With both zenith angles within 80°, light turns by 20° or more.
ANGLE_STEP, MIN_ANGLE = 0.1, 20.0
SCATTERING_ANGLES = np.linspace(MIN_ANGLE, 180, 1601)

SOLVED_THICKNESSES = 160 / 1.5 ** np.arange(18, -1, -1)
# In memory a spline adds a node between each two, so that kernels can interpolate linearly.
THICKNESSES = np.geomspace(
    SOLVED_THICKNESSES[0], SOLVED_THICKNESSES[-1], 2 * len(SOLVED_THICKNESSES) - 1
)
THINNEST = float(THICKNESSES[0])
LOG_THICKNESS_STEP = float(np.log(THICKNESSES[1] / THICKNESSES[0]))
HALF_BRIGHT = 8.0
"""Between two nodes, reflectance is taken as linear in thickness / (thickness + this)."""

ZENITH_COUNT, AZIMUTH_COUNT, ANGLE_COUNT = len(ZENITHS), len(AZIMUTHS), len(SCATTERING_ANGLES)
NODE_COUNT = len(THICKNESSES)
TOP_NODE = NODE_COUNT - 1

# In memory a table is one array of rows, each with a value for every radius. These are the first
# rows of its parts.
MULTIPLE_SCATTERING = 0  # (solar zenith, view zenith, azimuth, thickness)
TRANSMITTANCE = ZENITH_COUNT * ZENITH_COUNT * AZIMUTH_COUNT * NODE_COUNT  # (zenith, thickness)
PLANE_ALBEDO = TRANSMITTANCE + ZENITH_COUNT * NODE_COUNT  # (zenith, thickness)
SPHERICAL_ALBEDO = PLANE_ALBEDO + ZENITH_COUNT * NODE_COUNT  # (thickness)
SINGLE_SCATTERING = SPHERICAL_ALBEDO + NODE_COUNT  # (scattering angle)
SCALED_EXTINCTION = SINGLE_SCATTERING + ANGLE_COUNT
LOG_RADIUS = SCALED_EXTINCTION + 1
SHAPE = (LOG_RADIUS + 1, WIDTH)

"""One record for each per-pixel variable.

The steps, the grids, the plots, the output folder, the report and satpy's YAML files all read it.
"""

from collections.abc import Mapping
from enum import Enum
from typing import Any, NamedTuple

from congestus.core.codes import Mask, Phase
from congestus.core.units import is_spelling_of

THICKNESS = "cloud_optical_thickness"
RADIUS = "cloud_effective_radius"
WATER_PATH = "cloud_water_path"
HEIGHT = "cloud_top_height"
COVER = "subpixel_cloud_fraction"


class Series(NamedTuple):
    """The possible values of a quantity, and how a grid sums them."""

    typical: float
    """A power of two."""
    low: float
    high: float
    """Values outside `low` to `high` are fill, whatever they look like."""
    logarithm: bool = False


class Scale(NamedTuple):
    """The colours of a continuous variable: a matplotlib colour map between two values."""

    colours: str
    limits: tuple[float, float]
    logarithm: bool = False


class Classes(NamedTuple):
    """The label and colour of each code. With `cycle`, greater codes repeat the colours from 1."""

    colours: Mapping[Any, tuple[str, str]]
    cycle: bool = False


class Layer(NamedTuple):
    """How the report shows a variable. A continuous one is stored in 250 steps from `lowest`."""

    key: str
    about: str
    step: float = 1.0
    lowest: float = 0.0
    ticks: tuple[float, ...] = ()
    unit: tuple[str, float] | None = None
    """The unit to show, and its size in the variable's units."""
    marks: tuple[tuple[str, str, str, str], ...] = ()
    """Up to three flags that replace the value: status variable, flag meaning, label and colour."""


class Precision(NamedTuple):
    """How a stored variable is rounded: to a step, or to a number of binary digits."""

    step: float = 0.0
    """A power of two, in the variable's units. The error is at most half of it."""
    bits: int = 23
    """The binary digits kept after the first. The relative error is at most 2 ** -(bits + 1)."""


POSITION_ROUNDING = Precision(2**-9)
"""An error of at most 110 m in latitude or longitude, which is a twentieth of a 2 km pixel."""
_SIGMA_ROUNDING = Precision(bits=3)


class Product(NamedTuple):
    """A per-pixel variable. The first record of each step is its main result."""

    name: str
    step: str
    """The function that makes it, as a path from ``congestus``; also an accessor method."""
    long_name: str
    units: str = ""
    standard_name: str = ""
    series: Series | None = None
    """Given for what `to_grid` averages."""
    colours: Scale | Classes | None = None
    """Given for what is a satpy composite."""
    layer: Layer | None = None
    precision: Precision | None = None
    """Given for every variable that is not a code; without it ``--compact`` loses nothing."""
    rounding: Precision | None = None
    """The default rounding, to under a tenth of the smallest uncertainty. It is finer than
    `precision`, so that ``--compact`` gives the same values after it."""
    in_output: bool = True
    """Whether the main job runs the step for it."""
    bands: tuple[float, ...] = ()
    """On a step's main result: the bands besides 10.8 µm without which satpy must not offer it."""

    @property
    def method(self) -> str:
        return self.step.rpartition(".")[2]


def _of(codes: type[Enum], **entries: tuple[str, str]) -> Classes:
    return Classes({codes[name.upper()].value: entry for name, entry in entries.items()})


CLEAR_COLOUR, NO_VALUE_COLOUR = "#f4f1ea", "#c4c4c4"
_PHASES = _of(
    Phase,
    clear=("clear", CLEAR_COLOUR),
    liquid=("warm liquid", "#e9c46a"),
    supercooled=("supercooled", "#d1495b"),
    mixed=("mixed", "#7b5ea7"),
    ice=("ice", "#7fb9dd"),
    unknown=("unknown", "#9a9a9a"),
)
_LABELS = ("#282828", "#e69f00", "#56b4e9", "#009e73", "#f0e442", "#0072b2", "#d55e00", "#cc79a7")
_RADIUS_NAME = "effective_radius_of_cloud_condensed_water_particles_at_cloud_top"
_THICKNESS_NAME = "atmosphere_optical_thickness_due_to_cloud"
_DROPS_NAME = "number_concentration_of_cloud_liquid_water_particles_in_air"


def _with_uncertainty(
    name: str,
    long_name: str,
    units: str,
    precision: Precision,
    rounding: Precision,
    colours: Scale | None = None,
) -> tuple[Product, Product]:
    """Return the records of an infrared result and of its uncertainty."""
    step = "cloud.retrieve_ir"
    value = Product(
        name, step, long_name, units, colours=colours, precision=precision, rounding=rounding
    )
    spread = f"uncertainty of {long_name}, one sigma"
    return value, Product(
        f"{name}_uncertainty",
        step,
        spread,
        units,
        precision=Precision(bits=2),
        rounding=_SIGMA_ROUNDING,
    )


_RECORDS = (
    Product(
        "image_damage",
        "cloud.screen",
        "kinds of damage in the imagery, and the damaged bands",
        standard_name="status_flag",
    ),
    Product(
        "cloud_mask",
        "cloud.mask",
        "cloud mask",
        colours=_of(Mask, clear=("clear", "#33475b"), cloudy=("cloud", "#f2f2f2")),
    ),
    Product(
        "cloud_mask_reason", "cloud.mask", "first test that found cloud, or why there is no mask"
    ),
    Product("surface_type", "cloud.mask", "surface type"),
    Product(
        "cloud_layering",
        "cloud.retrieve_ir",
        "cloud layers",
        in_output=False,  # the phase runs this step, if the bands and the lookup table allow it
        colours=Classes(
            {
                0: ("clear", CLEAR_COLOUR),
                1: ("single layer", "#5b8c85"),
                2: ("cirrus over lower cloud", "#e07a1f"),
                3: ("unknown", "#9a9a9a"),
            }
        ),
        layer=Layer("cirrus", "Cirrus over lower cloud"),
    ),
    *_with_uncertainty(
        "cloud_emissivity",
        "emissivity of the highest cloud at 10.8 um",
        "1",
        Precision(2**-7),
        Precision(2**-8),
        Scale("Blues", (0, 1)),
    ),
    *_with_uncertainty(
        "infrared_optical_thickness",
        "optical thickness of thin cloud at 0.65 um, from the infrared",
        "1",
        Precision(bits=5),
        Precision(bits=6),
        Scale("viridis", (0, 4)),
    ),
    *_with_uncertainty(
        "infrared_top_temperature",
        "cloud temperature from the infrared",
        "K",
        Precision(1.0),
        Precision(0.25),
    ),
    Product(
        "infrared_ice_probability",
        "cloud.retrieve_ir",
        "probability of ice, from the infrared",
        "1",
        precision=Precision(2**-5),
        rounding=Precision(2**-6),
    ),
    Product(
        "skin_temperature",
        "cloud.retrieve_ir",
        "skin temperature, observed or from clear pixels nearby",
        "K",
        "surface_temperature",
        colours=Scale("Spectral_r", (250, 330)),
        precision=Precision(0.5),
        rounding=Precision(0.25),
    ),
    Product(
        "clear_sky_temperature",
        "cloud.retrieve_ir",
        "brightness temperature at 10.8 um without the cloud",
        "K",
        "toa_brightness_temperature_assuming_clear_sky",
        precision=Precision(0.5),
        rounding=Precision(0.25),
    ),
    Product(
        "infrared_status",
        "cloud.retrieve_ir",
        "why there is no infrared retrieval, and caveats",
        standard_name="status_flag",
    ),
    Product(
        "cloud_top_phase",
        "cloud.classify_phase",
        "phase of the cloud top",
        colours=_PHASES,
        layer=Layer("phase", "Cloud-top phase"),
    ),
    Product(
        "cloud_top_phase_confidence",
        "cloud.classify_phase",
        "probability of the likelier of liquid and ice",
        "1",
        precision=Precision(2**-5),
        rounding=Precision(2**-6),
    ),
    Product(
        "lower_cloud_phase",
        "cloud.classify_phase",
        "phase of the cloud beneath thin cirrus",
        colours=_PHASES,
    ),
    Product(
        RADIUS,
        "cloud.retrieve_re",
        "effective radius",
        "um",
        _RADIUS_NAME,
        Series(16.0, 0.0, 1e3),
        Scale("turbo", (4.0, 44.0)),
        Layer(
            "radius",
            "Effective radius from {band}",
            step=0.5,
            ticks=(6, 14, 20, 30, 40),
            unit=("µm", 1),
            marks=(
                ("retrieval_status", "radius_assumed", "cloud, radius unknown", "#ff9cf0"),
                ("retrieval_status", "radius_above_table", "larger than the table", "#3d2b1f"),
                ("retrieval_status", "low_sun", "night or low Sun", "#6b7280"),
            ),
        ),
        bands=(1.6,),
        precision=Precision(bits=6),
        rounding=Precision(bits=7),
    ),
    Product(
        THICKNESS,
        "cloud.retrieve_re",
        "optical thickness",
        "1",
        _THICKNESS_NAME,
        Series(16.0, 1e-9, 1e3),
        Scale("viridis", (1.0, 100.0), logarithm=True),
        precision=Precision(bits=5),
        rounding=Precision(bits=7),
    ),
    Product(
        WATER_PATH,
        "cloud.retrieve_re",
        "water path",
        "g m-2",
        "atmosphere_mass_content_of_cloud_condensed_water",
        Series(256.0, 0.0, 3e4),
        Scale("YlGnBu", (0, 1500)),
        rounding=Precision(bits=7),
    ),
    Product(
        f"{RADIUS}_uncertainty",
        "cloud.retrieve_re",
        "uncertainty of effective radius, one sigma",
        "um",
        f"{_RADIUS_NAME} standard_error",
        colours=Scale("YlOrRd", (0, 10)),
        precision=Precision(bits=2),
        rounding=_SIGMA_ROUNDING,
    ),
    Product(
        f"{THICKNESS}_uncertainty",
        "cloud.retrieve_re",
        "uncertainty of optical thickness, one sigma",
        "1",
        f"{_THICKNESS_NAME} standard_error",
        colours=Scale("YlOrRd", (0, 20)),
        precision=Precision(bits=2),
        rounding=_SIGMA_ROUNDING,
    ),
    Product(
        f"{WATER_PATH}_uncertainty",
        "cloud.retrieve_re",
        "uncertainty of water path, one sigma",
        "g m-2",
        "atmosphere_mass_content_of_cloud_condensed_water standard_error",
        precision=Precision(bits=2),
        rounding=_SIGMA_ROUNDING,
    ),
    Product(
        COVER,
        "cloud.retrieve_re",
        "cloudy share of the pixel",
        "1",
        colours=Scale("Blues_r", (0, 1)),
        precision=Precision(2**-7),
        rounding=Precision(2**-8),
    ),
    Product("retrieval_band", "cloud.retrieve_re", "absorbing band used", "um"),
    Product("retrieval_phase", "cloud.retrieve_re", "lookup table used", colours=_PHASES),
    Product(
        "retrieval_status",
        "cloud.retrieve_re",
        "why there is no retrieval, and caveats",
        standard_name="status_flag",
        colours=Classes({}),
    ),
    Product(
        "cloud_top_temperature",
        "cloud.top",
        "cloud-top temperature",
        "K",
        "air_temperature_at_cloud_top",
        Series(256.0, 150.0, 400.0),
        Scale("Spectral_r", (190, 300)),
        Layer(
            "top_temperature",
            "Cloud-top temperature",
            lowest=-130,
            ticks=(-80, -60, -40, -20, 0, 20),
            unit=("°C", 1),
            marks=(("cloud_top_status", "correction_limited", "too thin to tell", "#ffd9f7"),),
        ),
        precision=Precision(0.5),
        rounding=Precision(0.25),
    ),
    Product(
        HEIGHT,
        "cloud.top",
        "cloud-top height",
        "m",
        "cloud_top_altitude",
        Series(4096.0, -500.0, 3.1e4),
        Scale("viridis", (0, 18000)),
        Layer(
            "height",
            "Cloud-top height",
            step=0.1,
            ticks=(3, 6, 9, 12, 15),
            unit=("km", 1000),
            # These stopped at a limit, often the tropopause, and would pass for the tallest storms.
            marks=(("cloud_top_status", "correction_limited", "too thin to tell", "#ffd9f7"),),
        ),
        precision=Precision(64.0),
        rounding=Precision(32.0),
    ),
    Product(
        "cloud_top_height_uncertainty",
        "cloud.top",
        "uncertainty of cloud-top height, one sigma",
        "m",
        "cloud_top_altitude standard_error",
        precision=Precision(bits=2),
        rounding=_SIGMA_ROUNDING,
    ),
    Product(
        "cloud_top_pressure",
        "cloud.top",
        "cloud-top pressure",
        "hPa",
        "air_pressure_at_cloud_top",
        Series(512.0, 1.0, 1200.0),
        precision=Precision(bits=6),
        rounding=Precision(bits=8),
    ),
    # Plain degrees: with degrees_north, CF tools would take these for the pixels' coordinates.
    Product(
        "cloud_top_latitude",
        "cloud.top",
        "latitude beneath the cloud top",
        "degree",
        rounding=POSITION_ROUNDING,
    ),
    Product(
        "cloud_top_longitude",
        "cloud.top",
        "longitude beneath the cloud top",
        "degree",
        rounding=POSITION_ROUNDING,
    ),
    Product(
        "cloud_top_status",
        "cloud.top",
        "why there is no cloud top, and caveats",
        standard_name="status_flag",
    ),
    Product(
        "cloud_drop_number",
        "cloud.drop_number",
        "drop number concentration",
        "cm-3",
        _DROPS_NAME,
        Series(128.0, 0.0, 3e4),
        Scale("magma", (10.0, 1000.0), logarithm=True),
        in_output=False,
        precision=Precision(bits=6),
        bands=(1.6,),
        rounding=Precision(bits=7),
    ),
    Product(
        "cloud_drop_number_uncertainty",
        "cloud.drop_number",
        "uncertainty of drop number concentration, one sigma",
        "cm-3",
        f"{_DROPS_NAME} standard_error",
        in_output=False,
        rounding=_SIGMA_ROUNDING,
    ),
    Product(
        "cloud_drop_number_status",
        "cloud.drop_number",
        "why there is no drop number",
        standard_name="status_flag",
        in_output=False,
    ),
    Product(
        "icing_class",
        "cloud.icing",
        "threat of icing to aircraft",
        colours=Classes(
            {
                0: ("none", CLEAR_COLOUR),
                1: ("light, low probability", "#c6e2f5"),
                2: ("light, medium probability", "#6fb1e0"),
                3: ("light, high probability", "#2166ac"),
                4: ("moderate or greater", "#d7301f"),
                5: ("possible, amount unknown", "#f5b942"),
                6: ("unknown", "#77777f"),  # dark, so that it cannot pass for none
            }
        ),
        layer=Layer("icing", "Icing (no pilot reports have checked it on AGRI)"),
    ),
    Product(
        "icing_top_height",
        "cloud.icing",
        "top of the icing layer above sea level",
        "m",
        colours=Scale("viridis", (0, 10000)),
        precision=Precision(64.0),
        rounding=Precision(32.0),
    ),
    Product(
        "icing_base_height",
        "cloud.icing",
        "estimated base of the icing layer above sea level",
        "m",
        colours=Scale("viridis", (0, 10000)),
        precision=Precision(64.0),
        rounding=Precision(32.0),
    ),
    Product(
        "icing_top_flight_level",
        "cloud.icing",
        "flight level of the icing top",
        "100 ft",
        precision=Precision(1.0),
    ),
    Product(
        "icing_base_flight_level",
        "cloud.icing",
        "flight level of the icing base",
        "100 ft",
        precision=Precision(1.0),
    ),
    Product(
        "icing_height_uncertainty",
        "cloud.icing",
        "uncertainty of the height of the icing layer, one sigma",
        "m",
        precision=Precision(bits=2),
        rounding=_SIGMA_ROUNDING,
    ),
    Product(
        "supercooled_water_path",
        "cloud.icing",
        "water path above the freezing level",
        "g m-2",
        colours=Scale("YlGnBu", (0, 1000)),
        precision=Precision(bits=5),
        rounding=Precision(bits=7),
    ),
    Product(
        "icing_status",
        "cloud.icing",
        "why icing is unknown, and what more is known of it",
        standard_name="status_flag",
    ),
    Product(
        "cluster_id",
        "clusters.segment",
        "convective cluster, numbered within its scan",
        colours=Classes({code: ("", colour) for code, colour in enumerate(_LABELS)}, cycle=True),
    ),
)
PRODUCTS = {product.name: product for product in _RECORDS}

QUANTITIES = {name: product.series for name, product in PRODUCTS.items() if product.series}
"""What grids average, with the possible values of each."""
RETRIEVED = tuple(name for name in QUANTITIES if PRODUCTS[name].method == "retrieve_re")
"""These depend on the band and on the lookup table, so they take a suffix and split by phase."""
TOP = tuple(name for name in QUANTITIES if PRODUCTS[name].method == "top")
CODES = tuple(
    name
    for name, product in PRODUCTS.items()
    if not (product.units or product.standard_name or product.method == "segment")
)
"""These hold one code for each pixel, and neither bits nor labels."""


def results_of(step: str) -> list[str]:
    """Return the variables that a step provides, its main result first."""
    return [name for name, product in PRODUCTS.items() if product.step == step]


def cf_attrs(name: str, **more: Any) -> dict[str, Any]:
    """Return the CF attributes of a product."""
    product = PRODUCTS[name]
    attrs = {key: getattr(product, key) for key in ("long_name", "standard_name", "units")}
    if product.units == "K":
        is_error = name.endswith("_uncertainty")
        attrs["units_metadata"] = f"temperature: {'difference' if is_error else 'on_scale'}"
    return {key: value for key, value in attrs.items() if value} | more


def scale_of(name: str) -> Scale:
    """Return the colours of a continuous product."""
    colours = PRODUCTS[name].colours
    assert isinstance(colours, Scale)
    return colours


def classes_of(name: str) -> dict[int, tuple[str, str]]:
    """Return the label and colour of each code of a product."""
    colours = PRODUCTS[name].colours
    assert isinstance(colours, Classes)
    return dict(colours.colours)


def has_our_units(name: str, units: object) -> bool:
    """Return whether `units`, if any are given, are those that we keep the quantity in."""
    return is_spelling_of(PRODUCTS[name].units, units)

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from checks import pixels
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from tests.observation.scenes import scan, table

import congestus
from congestus import observation
from congestus.core.errors import CongestusError, MissingInputError
from congestus.observation.geostationary import Geostationary
from congestus.plot.maps import Map


def axes():
    return Figure(figsize=(4, 4), dpi=80).subplots()


@pytest.fixture(scope="module")
def storms(tmp_path_factory):
    paths = congestus.simulate.write_scans(tmp_path_factory.mktemp("scans"), times=(30,))
    return congestus.open_agri(paths).isel(x=slice(None, None, 3), y=slice(None, None, 3)).compute()


def layouts():
    """The Pacific around 180°, in each way that pixels can be placed."""
    ds = scan(slice(1100, 1700, 10), slice(2100, 2748, 10), Geostationary(133.0))
    latitude, longitude = observation.position(ds)
    swath = ds.assign_coords(latitude=latitude, longitude=longitude).drop_vars(["x", "y", "crs"])
    axes = {"latitude": np.arange(-9.5, 10), "longitude": (np.arange(170.5, 190) + 180) % 360 - 180}
    return {
        "scan": ds,
        "flipped": ds.isel(x=slice(None, None, -1), y=slice(None, None, -1)),
        "one time": ds.expand_dims(time=[np.datetime64("2025-01-01", "ns")]),
        "disk": scan(slice(0, 2748, 8), slice(0, 2748, 8), Geostationary(133.0)),
        "swath": swath,
        "table": swath.stack(pixel=["y", "x"], create_index=False),
        "grid": xr.Dataset(coords=axes),
    }


@pytest.mark.parametrize("layout", list(layouts()))
def test_a_patch_across_180_is_drawn_where_it_lies(layout):
    ds = layouts()[layout]
    latitude, longitude = observation.position(ds)
    patch = (abs(longitude) > 176) & (latitude > 1) & (latitude < 8)
    chart = Map(ds, axes())
    chart.classes(patch.astype(int), {1: "red", 0: "blue"})
    canvas = FigureCanvasAgg(chart.figure)
    canvas.draw()
    picture = np.asarray(canvas.buffer_rgba())[::-1].astype(int)
    for place, red in (((178, 4), True), ((-178, 4), True), ((178, -4), False), ((172, 4), False)):
        x, y = chart.ax.transData.transform(chart.to_axes(*place)).astype(int)
        colour = picture[y - 1 : y + 2, x - 1 : x + 2].mean((0, 1))
        assert (colour[0] - colour[2]) * (1 if red else -1) > 50


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("scene", []),
        ("mask", ["cloud", "water"]),
        ("phase", ["supercooled"]),
        ("radius", ["cloud with no value"]),
        ("thickness", ["clear"]),
        ("phase_rgb", ["deep ice", "0 °C", "−40 °C"]),
        ("microphysics_rgb", ["warm rain", "−20 °C"]),
        ("nakajima_king", ["liquid", "ice"]),
    ],
)
@pytest.mark.slow
def test_figures_explain_themselves(storms, name, words):
    ax = axes()
    assert getattr(storms.cloud.plot, name)(ax=ax) is ax.figure
    FigureCanvasAgg(ax.figure).draw()
    time = storms.time.dt.strftime("%Y-%m-%d %H:%M").item()
    assert f"FY-4B AGRI, {time} UTC, SIMULATED" in ax.get_title("left")
    legend = [text.get_text() for text in ax.get_legend().get_texts()] if words else []
    assert set(words) <= set(legend)


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("cloud_top_height", "cloud-top height (m)"),
        ("cloud_top_pressure", "cloud-top pressure (hPa)"),
        ("icing_class", "not been validated"),
        ("cloud_mask", "cloud"),
        ("cluster_id", "Convective cluster"),
    ],
)
def test_any_product_is_drawn_from_its_record(storms, name, shown):
    ax = axes()
    storms.cloud.plot.product(name, ax=ax)
    texts = [text.get_text() for text in ax.findobj(Text)]
    assert any(shown in text for text in texts)
    if name == "cloud_top_height":
        drawn = ax.images[-1]
        np.testing.assert_array_equal(drawn.get_array(), storms.cloud.top()[name].squeeze())
        assert drawn.get_clim() == (0, 18000)


def test_the_numbers_of_clusters_that_touch_do_not_overlap():
    ds = scan(slice(1000, 1400), slice(1000, 1400))
    labels = np.zeros((400, 400), np.int32)
    labels[200:204, 200:216] = np.repeat([701, 702, 703, 704], 4)
    ax = axes()
    ds.assign(cluster_id=(("y", "x"), labels)).clusters.plot.outlines(
        ax=ax, label=[701, 702, 703, 704]
    )
    FigureCanvasAgg(ax.figure).draw()
    boxes = [Text.get_window_extent(text) for text in ax.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 4


def test_the_diagrams_grid_passes_through_a_directly_solved_cloud(shared):
    cases = pixels.reference_cases(shared, "liquid").query("10.5 < re_um < 13.5 and tau > 12")[:1]
    ax = axes()
    pixels.reference_pixels(cases).cloud.plot.nakajima_king(
        phase="liquid", surface_albedo=0, atmosphere=None, ax=ax
    )
    ((x, y),) = ax.collections[0].get_offsets()
    at_10, at_14 = (np.interp(x, *ax.lines[index].get_data()) for index in (2, 3))
    assert at_14 < y < at_10


def test_a_figure_is_made_when_no_axes_are_given():
    figure = scan().cloud.plot.scene()
    assert figure.number in plt.get_fignums()
    plt.close(figure)


def test_what_cannot_be_drawn_is_explained(storms):
    with pytest.raises(CongestusError, match=r"isel\(time=0\)"):
        scan().expand_dims(time=2).cloud.plot.scene()
    with pytest.raises(MissingInputError, match="latitude and longitude"):
        table({10.8: 280}).cloud.plot.scene()
    with pytest.raises(MissingInputError, match="cloud_effective_radius_37"):
        storms.cloud.plot.radius(suffix="_37")
    with pytest.raises(CongestusError, match="no map of 'retrieval_status'"):
        storms.cloud.plot.product("retrieval_status")
    with pytest.raises(CongestusError, match="daylight"):
        table({0.65: 0.5, 1.61: 0.5, 10.8: 250}, sun=100).cloud.plot.nakajima_king()


def test_isotherms_are_one_or_several_in_kelvin(storms):
    ax = axes()
    storms.cloud.plot.phase_rgb(isotherms=258.15, ax=ax)
    assert ax.get_legend().get_texts()[-1].get_text() == "−15 °C"
    with pytest.raises(CongestusError, match="in K"):
        storms.cloud.plot.phase_rgb(isotherms=(0, -15))


def test_night_in_a_composite_is_not_left_white(storms):
    for sun, named in ((30, False), (100, True)):
        ax, ds = axes(), storms.assign(solar_zenith_angle=storms.solar_zenith_angle * 0 + sun)
        ds.cloud.plot.microphysics_rgb(ax=ax)
        assert ("night or no data" in [t.get_text() for t in ax.get_legend().get_texts()]) == named

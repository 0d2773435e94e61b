"""The figures and the table of a case study."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from cartopy import crs

import congestus
from congestus.core.errors import CongestusError
from congestus.plot import overview
from congestus.simulate import Deck, Sky, Storm, write_scans

WINDOWS = {"Storm $1 $2": (108.3, 4.3, 110.7, 6.7), "Deck": [(111.5, 4.5), (113, 4.5), (112, 6.5)]}


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    sky = Sky(storms=[Storm(109.5, 5.5, birth=-90, size=90)], decks=[Deck((111.5, 4.5, 113, 6.5))])
    paths = write_scans(tmp_path_factory.mktemp("scan"), sky, times=[0], bbox=(108, 4, 113.5, 7))
    ds = congestus.open_agri(paths).compute().cloud.classify_phase()
    return ds.cloud.retrieve_re(band=3.7, phase="liquid").clusters.segment()


@pytest.fixture(scope="module")
def cases(scan):
    return scan.clusters.storms(windows=WINDOWS)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def legend(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


def test_windows_are_numbered_where_they_lie(scan):
    ax = scan.clusters.plot.windows(WINDOWS).axes[0]
    assert [text.get_text() for text in ax.texts] == [r"1 Storm \$1 \$2", "2 Deck"]
    row, column = np.unravel_index(
        np.hypot(scan.latitude - 6.7, scan.longitude - 108.3).values.argmin(), scan.latitude.shape
    )
    np.testing.assert_allclose(ax.texts[0].xy, (scan.x[column], scan.y[row]), atol=4000)


def test_percentile_curves_are_in_celsius(cases):
    ax = cases.clusters.plot.percentiles("Storm $1 $2").axes[0]
    median = next(line for line in ax.lines if line.get_label() == "50 %")
    np.testing.assert_allclose(median.get_ydata(), cases.temperature - 273.15)
    assert np.nanmin(median.get_xdata()) == cases.cloud_effective_radius[0].sel(percentile=50).min()
    with pytest.raises(CongestusError, match="no cluster 'Sea'"):
        cases.clusters.plot.percentiles("Sea")


@pytest.mark.parametrize("dim", ["cluster", "case"])
@pytest.mark.slow
def test_concatenated_profiles_can_be_drawn_and_listed(scan, cases, dim):
    chen = scan.clusters.profile(windows=WINDOWS, min_pixels=5)
    for profiles in (cases, chen):
        both = xr.concat([profiles, profiles], dim, data_vars="all").clusters.zones()
        figure = both.clusters.plot.overlay(labels=list("abcd"), colors=list("rgbk"))
        assert legend(figure)[:4] == list("abcd")
        assert len(both.clusters.plot.profiles().axes) == 4
        assert both.clusters.to_table().cluster_type.tolist() == ["deep_convective", "layered"] * 2


def test_maps_take_degrees_and_cartopy_axes(scan):
    place = float(scan.longitude[30, 40]), float(scan.latitude[30, 40])
    mercator = crs.Mercator(central_longitude=110)
    for projection, expected in (
        (None, (scan.x[40], scan.y[30])),
        (mercator, mercator.transform_point(*place, crs.PlateCarree())),
    ):
        figure, ax = plt.subplots(subplot_kw={"projection": projection})
        scan.clusters.plot.outlines(ax=ax)
        figure.canvas.draw()
        on_screen = scan.cloud.plot.lonlat(ax).transform(place)
        np.testing.assert_allclose(on_screen, ax.transData.transform(expected), atol=0.5)
        assert ax.bbox.contains(*on_screen)


def test_the_overview_features_only_storms(scan):
    found = scan.clusters.storms()
    titles = [
        ax.get_title("left") for ax in overview.storms(scan, scan.clusters.profile(), found).axes
    ]
    assert found.sizes["cluster"] > 1
    assert [title[:9] for title in titles if title.startswith("Cluster")] == ["Cluster 1"]

import contextlib
import pickle
import shutil

import h5py
import numpy as np
import pandas as pd
import pytest
from checks.pixels import pixel_table
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

from congestus.cli.build import tables as tables_command
from congestus.core.errors import CongestusError, FileError
from congestus.io.response import read_response
from congestus.radiation.solar import forward, grid, lookup

SENSORS = ("agri", "abi", "ahi", "modis", "seviri", "fci", "viirs")


@pytest.mark.parametrize("sensor", SENSORS)
def test_shipped_tables_have_every_band_and_a_record(sensor):
    shipped = lookup.load_tables(sensor)
    bands = {0.65, 0.86, 1.6, 3.7} | (set() if sensor == "seviri" else {2.2})
    assert {channel.band for channel in shipped.channels} == bands
    with h5py.File(shipped.path) as file:
        assert b"DISORT" in file.attrs["solver"]
        assert b"Segelstein" in file.attrs["liquid_optics"]
        assert file["packing_error"][:].max() < 1e-3
    assert len(pickle.dumps(shipped)) < 10_000


def test_a_table_is_the_same_to_the_bit_for_any_number_of_threads(tmp_path):
    unpacked = []
    for threads in (1, 2):
        path = shutil.copy(lookup.SHIPPED / "agri.nc", tmp_path / f"{threads}.nc")
        with threadpool_limits(threads):
            unpacked.append(lookup.open_tables(path).band(1.6).rows("ice"))
    np.testing.assert_array_equal(*unpacked)


def test_solar_irradiance_is_the_published_one():
    assert lookup.load_tables("agri").band(3.7).solar_irradiance == pytest.approx(11.51, abs=0.01)
    ahi = lookup.load_tables("ahi")
    assert ahi.band(3.7, "Himawari-8").solar_irradiance == pytest.approx(9.752, abs=0.01)
    assert ahi.band(3.7, "Himawari-9").solar_irradiance == pytest.approx(10.292, abs=0.01)


def test_band_radiance_is_the_mean_of_plancks_law(shared):
    wavelength, response = pd.read_csv(shared / "optics/srf/fy4a_agri_07.csv").to_numpy().T
    response = np.where(response > 0.01, response, 0)
    channel = lookup.load_tables("agri").band(3.7)
    for kelvin in (230, 300):
        spectrum = 1.191043e8 / wavelength**5 / np.expm1(14387.77 / wavelength / kelvin)
        mean = np.trapezoid(spectrum * response, wavelength) / np.trapezoid(response, wavelength)
        assert channel.temperature(mean) == pytest.approx(kelvin, abs=0.05)


@pytest.mark.parametrize(
    ("band", "name"), [(0.65, "02"), (0.86, "03"), (1.6, "05"), (2.2, "06"), (3.7, "07")]
)
def test_gases_against_reptran(shared, band, name):
    rows = pd.read_csv(shared / "optics/gas/two_way_transmittance.csv").query("airmass <= 5")
    air = {"pressure": rows.p_hPa, "vapour": rows.h2o_above_cm, "ozone": rows.o3_above_DU}
    zenith = np.degrees(np.arccos(1 / rows.airmass))
    seen = forward.reflectance("agri", band, "ice", 10, 20, 30, zenith, 90, **air)
    np.testing.assert_allclose(seen.gas_transmittance, rows[f"fy4a_agri_{name}"], atol=0.013)


@pytest.mark.slow
def test_rayleigh_scattering_against_a_two_layer_solution():
    nanodisort = pytest.importorskip("nanodisort", reason="needs the tables extra")
    from congestus.radiation.build import droplets

    optics = droplets.mie_optics(0.643, 1.331 + 0j, np.array([4.0]))
    thickness = 0.8 * float(lookup.load_tables("agri").band(0.65).gases.rayleigh)
    assert thickness == pytest.approx(0.8 * 0.055, rel=0.05)

    def solve(air):
        state = nanodisort.DisortState()
        state.nstr, state.nmom, state.nlyr, state.ntau, state.numu, state.nphi = 32, 32, 2, 1, 1, 1
        state.usrtau = state.usrang = state.lamber = state.quiet = True
        state.allocate()
        state.dtauc, state.ssalb = np.array([air, 5.0]), np.full(2, 1 - 1e-9)
        molecules = np.r_[1, 0, 0.1, np.zeros(30)]
        state.pmom = np.asfortranarray(np.c_[molecules, optics.moments[0]])
        state.utau, state.umu, state.phi = np.zeros(1), np.array([0.5]), np.array([140.0])
        state.fbeam, state.umu0 = np.pi, np.cos(np.radians(50))
        state.solve()
        return state.uu.item() / state.umu0

    ours = [
        forward.reflectance("agri", 0.65, "liquid", 5, 4, 50, 60, 40, pressure=hpa)
        for hpa in (0, 0.8 * 1013.25)
    ]
    gases = ours[1].gas_transmittance ** (3.556 / 2) ** 0.583  # from one way to both
    effect = ours[1].reflectance / gases / ours[0].reflectance
    assert effect > 1.02
    assert effect == pytest.approx(solve(thickness) / solve(1e-9), abs=0.02)


@given(
    thickness=st.floats(0.2, 150),
    radius=st.floats(5, 30),
    zeniths=st.tuples(st.floats(0, 80), st.floats(0, 80)),
    azimuth=st.floats(0, 180),
    phase=st.sampled_from(grid.PHASES),
)
def test_sun_and_satellite_may_change_places(thickness, radius, zeniths, azimuth, phase):
    one, other = (
        forward.reflectance("agri", 1.6, phase, thickness, radius, *pair, azimuth, albedo=0.2)
        for pair in (zeniths, zeniths[::-1])
    )
    assert one.reflectance == pytest.approx(other.reflectance, rel=0.002)


def test_nothing_outside_the_table_gets_a_value():
    inside = {"thickness": 10, "radius": 10, "solar_zenith": 80, "satellite_zenith": 80}
    inside["relative_azimuth"] = 180
    assert forward.reflectance("agri", 0.65, "liquid", **inside).reflectance > 0
    for name in inside:
        for value in (-1, 200, np.nan, np.inf):
            seen = forward.reflectance("agri", 0.65, "liquid", **inside | {name: value})
            assert np.isnan(seen.reflectance)


def test_a_newer_format_is_refused(tmp_path):
    path = shutil.copy(lookup.SHIPPED / "agri.nc", tmp_path)
    with h5py.File(path, "r+") as file:
        file.attrs["table_format_version"] = 3
    with pytest.raises(FileError, match=r"agri\.nc: has lookup table format 3"):
        lookup.open_tables(path)


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.99])
def test_a_truncated_table_is_refused(tmp_path, share):
    data = (lookup.SHIPPED / "agri.nc").read_bytes()
    (tmp_path / "cut.nc").write_bytes(data[: int(share * len(data))])
    with pytest.raises(FileError, match=r"cut\.nc: is damaged"):
        lookup.open_tables(tmp_path / "cut.nc")


@pytest.mark.parametrize("seed", range(12))
def test_a_damaged_table_is_refused_or_read_right(tmp_path, seed):
    data = bytearray((lookup.SHIPPED / "agri.nc").read_bytes())
    random = np.random.default_rng(seed)
    for place in random.integers(len(data) if seed % 2 else 30_000, size=4):
        data[place] ^= 0x55
    (tmp_path / "bad.nc").write_bytes(data)

    def signal(source):
        bands = (0.65, 1.6, 2.2, 3.7)
        cloud = (10, 10, 30, 30, 90)
        return [forward.reflectance(source, band, "ice", *cloud, pressure=500) for band in bands]

    with contextlib.suppress(FileError):
        np.testing.assert_array_equal(
            signal(lookup.open_tables(tmp_path / "bad.nc")), signal("agri")
        )


def test_a_sensor_without_a_table_is_told_how_to_build_one():
    ds = pixel_table({0.635: 0.6, 1.64: 0.4}, (30, 30, 90), sensor="ami", platform="GK-2A")
    with pytest.raises(CongestusError, match=r"'ami'.*congestus tables build"):
        ds.cloud.retrieve_re(phase="ice", atmosphere=None)


def test_another_channels_table_is_refused():
    ds = pixel_table({0.65: 0.6, 2.25: 0.3}, (30, 30, 90))
    with pytest.raises(CongestusError, match=r"built for 2\.11"):
        ds.cloud.retrieve_re(2.2, phase="ice", atmosphere=None, table=lookup.SHIPPED / "modis.nc")


def build(*arguments):
    pytest.importorskip("nanodisort", reason="needs the tables extra")
    return CliRunner().invoke(tables_command, ["build", "--sensor", "Mine", *map(str, arguments)])


@pytest.mark.slow
def test_an_interrupted_build_goes_on_and_serves_a_retrieval(shared, tmp_path):
    """All but two pieces are laid out beforehand, from the shipped table of the same responses."""
    pytest.importorskip("nanodisort", reason="needs the tables extra")
    responses = [shared / f"optics/srf/goes16_abi_{number}.csv" for number in ("02", "06")]
    folder = tmp_path / "mine.nc.pieces"
    pieces = _pieces_from_shipped(responses, folder)
    for piece in (pieces[3], pieces[-7]):
        piece.unlink()
    result = build(*responses, "-o", tmp_path / "mine.nc")
    assert result.exit_code == 0, result.output
    assert [path.name for path in tmp_path.iterdir()] == ["mine.nc"]

    mine, shipped = lookup.open_tables(tmp_path / "mine.nc"), lookup.load_tables("abi")
    for band, phase in ((0.65, "liquid"), (2.2, "ice")):
        rebuilt = mine.band(band).rows(phase)
        np.testing.assert_allclose(rebuilt, shipped.band(band).rows(phase), rtol=2e-3, atol=1e-4)
    ds = pixel_table({0.64: 0.6, 2.24: 0.4}, (30, 30, 90), {11.2: 260}, sensor="mine")
    expected = ds.assign_attrs(sensor="abi").cloud.retrieve_re(2.2).cloud_effective_radius
    found = ds.cloud.retrieve_re(2.2, table=mine.path).cloud_effective_radius
    assert found.item() == pytest.approx(expected.item(), abs=0.02)
    assert "mine.nc" in found.attrs["table"]


def _pieces_from_shipped(responses, folder):
    from congestus.radiation.build import crystals, droplets, nodes

    folder.mkdir()
    sources = {"liquid": droplets, "ice": crystals.IceLibrary()}
    paths = []
    for phase, source in sources.items():
        channels = [read_response(path) for path in responses]
        optics = [source.band_optics(channel, grid.RADII[phase])[0] for channel in channels]
        for channel, item in zip(channels, optics, strict=True):
            rows = lookup.load_tables("abi").band(channel.band).rows(phase)
            solved = rows[: grid.SINGLE_SCATTERING].reshape(-1, grid.NODE_COUNT, 16)[:, ::2]
            for radius, efficiency in enumerate(optics[0].extinction_efficiency):
                multiple, down, up, sphere = np.split(solved[..., radius], [-35, -18, -1])
                paths.append(nodes.piece_path(folder, nodes.column(item, radius, efficiency)))
                np.savez(
                    paths[-1],
                    multiple_scattering=multiple.reshape(17, 17, 19, -1),
                    transmittance=down,
                    plane_albedo=up,
                    spherical_albedo=sphere[0],
                )
    return paths


@pytest.mark.parametrize(
    ("centres", "message"),
    [
        ([0.65], "one or more of 1.6"),
        ([0.65, 0.66, 1.6], "are both the 0.65"),
        ([0.65, 1.6, 1.6], "1.6 is named twice"),
        ([0.65, 9.7], "9.7.csv: is centred at 9.7"),
        ([6.2, 12.0], "need the response of a 10.8"),
    ],
)
def test_a_build_that_cannot_work_stops_at_once(tmp_path, centres, message):
    paths = [tmp_path / f"{centre}.csv" for centre in centres]
    for path, centre in zip(paths, centres, strict=True):
        path.write_text(f"wavelength,response\n{centre - 0.02},1\n{centre + 0.02},1\n")
    result = build(*paths, "-o", tmp_path / "out.nc")
    assert message in str(result.exception)
    assert sorted(tmp_path.iterdir()) == sorted(set(paths))

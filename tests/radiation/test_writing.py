"""The builder writes both kinds of lookup table into one file."""

import numpy as np
import pytest
import xarray as xr

from congestus.radiation.solar import lookup
from congestus.radiation.thermal import lookup as thermal

pytest.importorskip("nanodisort")
from congestus.radiation.build import builder
from congestus.radiation.build.spectra import Response


def test_a_built_file_with_a_chinese_name_opens(tmp_path, monkeypatch):
    shipped = lookup.load_tables("agri").band(1.6, "FY-4A")
    solar = xr.load_dataset(shipped.path, mask_and_scale=False).drop_encoding()
    channel = thermal.read(thermal.shipped("agri"))[0]
    monkeypatch.setattr(builder, "_solar_tables", lambda *_: solar)
    monkeypatch.setattr(builder.infrared, "thermal_channel", lambda *_: channel)
    centres = (0.65, 1.6, 10.8)
    responses = [Response(f"{um}", um * np.array([0.99, 1.01]), np.ones(2)) for um in centres]
    output = tmp_path / "查找表.nc"
    builder.build_tables("agri", [("", response) for response in responses], output, tmp_path)
    assert lookup.open_tables(output).band(1.6, "FY-4A").wavelength == shipped.wavelength
    np.testing.assert_equal(thermal.read(output)[0].transmittance, channel.transmittance)

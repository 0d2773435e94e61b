"""How the main job writes a large scan, shown on small arrays."""

import numpy as np
import pytest
import xarray as xr
from PIL import Image

from congestus.io.netcdf import write_netcdf
from congestus.io.writers import write_image
from congestus.output import compact

VALUES = np.random.default_rng(0).normal(260, 20, (600, 501)).astype("f4")
VALUES[::7, ::3] = np.nan


@pytest.mark.parametrize(("scale", "kind"), [(1, "int16"), (0.1, "uint8"), (1000, "float32")])
def test_packed_values_take_a_type_that_holds_them(scale, kind, tmp_path):
    exact = xr.Dataset({"cloud_top_temperature": (("y", "x"), VALUES * np.float32(scale))})
    packed = compact.pack(exact, integers=True)
    write_netcdf(packed, tmp_path / "pixels.nc", one_at_a_time=True, smallest=True)
    stored = xr.load_dataset(tmp_path / "pixels.nc").cloud_top_temperature
    assert (stored.encoding["dtype"], stored.dtype) == (kind, "float32")
    np.testing.assert_allclose(stored, exact.cloud_top_temperature, rtol=0, atol=0.25)


def test_pillow_reads_an_image_that_was_written_in_strips(tmp_path):
    levels = np.random.default_rng(1).integers(0, 256, (90, 5, 3), np.uint8)
    write_image(levels, tmp_path / "picture.png")
    with Image.open(tmp_path / "picture.png") as image:
        np.testing.assert_array_equal(image, levels)
    with Image.open(tmp_path / "picture.png") as image:
        image.verify()

"""Running the command, and comparing the folders that it leaves."""

import os
import re
import subprocess
import sys
import time

import xarray as xr
from click.testing import CliRunner

from congestus.cli.main import main
from congestus.simulate import Deck, Sky, Storm, write_scans

BOX = (109, 2.5, 112, 5)
SKY = Sky(
    [Storm(110, 3.6, birth=-90, size=100, velocity=(8, 0)), Storm(111.4, 4.3, birth=-20, size=45)],
    [Deck((111.3, 2.5, 112, 3.2))],
)


def small_scans(folder, times, sky=SKY, **options):
    return write_scans(folder, sky, times=times, **{"bbox": BOX, **options})


def write_sounding(path, surface=27):
    heights = range(0, 17001, 1000)
    rows = [f"{1013 * (1 - z / 47e3) ** 5.34:.1f},{z},{surface - z * 0.0064:.1f}" for z in heights]
    path.write_text("\n".join(["pressure (hPa),height (m),temperature (C)", *rows]))
    return path


def invoke(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def run(files, output, *options):
    return invoke("run", *files, "-o", output, "--no-pictures", *options)


def launch(*arguments, prelude=""):
    """Start the command as a process of its own."""
    code = f"{prelude}\nfrom congestus.cli.main import main\nmain()"
    return subprocess.Popen(
        [sys.executable, "-c", code, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
    )


def wait_for(condition, process=None):
    deadline = time.monotonic() + 600
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.02)


def products(folder):
    """Return the files that a user sees, by relative path, less those that were put aside."""
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    visible = (path for path in paths if not any(part[0] == "." for part in path.parts))
    return sorted(path for path in visible if "put_aside" not in path.parts)


def assert_same_products(folder, expected):
    assert products(folder) == products(expected)
    for name in products(expected):
        if name.suffix == ".nc":
            xr.testing.assert_equal(*(xr.load_dataset(root / name) for root in (folder, expected)))
        elif name.suffix in (".csv", ".geojson"):
            # All but the times at which the steps in a history were run.
            texts = [(root / name).read_text() for root in (folder, expected)]
            same = len({re.sub(r"[-\dT:]+Z congestus", "", text) for text in texts}) == 1
            assert same, name
    assert not [*folder.rglob(".partial*"), *folder.rglob(".incoming")]

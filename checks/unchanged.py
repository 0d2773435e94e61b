"""Shows that a change to the code has changed no bit of any result.

    python -m checks.unchanged ../shared record    # before the change
    python -m checks.unchanged ../shared compare   # after it, on the same machine

The results are those of the command and of the accessors, on the real disk and on simulated scans.
Each variable is reduced to a SHA-256 digest of all its pixels.
"""

import hashlib
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import congestus
from congestus import simulate
from congestus.cli.main import main

DIGESTS = Path(tempfile.gettempdir(), "congestus-digests.json")
AUSTRALIA = (114, -27, 132, -14)


def digests(label, ds):
    for name, variable in ds.compute().variables.items():
        values = variable.values
        data = repr(values.tolist()).encode() if values.dtype == object else values.tobytes()
        if values.dtype.kind == "f":  # NaN has many bit patterns
            data = np.where(np.isnan(values), np.nan, values).tobytes()
        yield f"{label}: {name}", hashlib.sha256(data).hexdigest()[:16]


def of_command(label, files, folder):
    main(
        ["run", *map(str, files), "-o", str(folder), "--no-pictures", "--lossless"],
        standalone_mode=False,
    )
    last = max(folder.glob("*/*/pixels.nc")).parent
    for path in sorted(last.glob("*.nc")):
        yield from digests(f"{label}, {path.name}", xr.load_dataset(path))


def of_accessors(label, ds):
    pixels = ds.compute().cloud.retrieve_re().cloud.top()
    yield from digests(f"{label}, accessors", pixels.drop_vars(list(ds.variables)))
    grid = pixels.cloud.to_grid(1.0, histogram=False)
    yield from digests(f"{label}, grid", grid[[name for name in grid if "totals" in name]])


def results(shared):
    disk = next((shared / "data" / "fy4b_disk").glob("*.HDF"))
    with tempfile.TemporaryDirectory() as folder:
        scans = simulate.write_scans(Path(folder, "scans"), times=[0, 15])
        yield from of_command("simulated", scans, Path(folder, "simulated"))
        yield from of_accessors("simulated", congestus.open_agri(scans))
        yield from of_command("disk", [disk], Path(folder, "disk"))
        yield from of_accessors("Australia", congestus.open_agri(disk, bbox=AUSTRALIA))


if __name__ == "__main__":
    found = dict(results(Path(sys.argv[1])))
    if sys.argv[2] == "record":
        DIGESTS.write_text(json.dumps(found, indent=0) + "\n")
    else:
        recorded = json.loads(DIGESTS.read_text())
        changed = [name for name, digest in recorded.items() if found.get(name) != digest]
        print(*changed, f"{len(changed)} of {len(recorded)} variables have changed.", sep="\n")
        sys.exit(bool(changed))

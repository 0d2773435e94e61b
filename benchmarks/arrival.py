"""What one more scan costs after 6 and after 96 of its day, on small simulated scans.

To save time, the earlier scans are copies of one scan's products, dated five minutes apart.
"""

import argparse
import shutil
import tempfile
import time
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import netCDF4

import congestus
from congestus.output.folder import list_scans
from congestus.output.manifest import Manifest, fingerprint
from congestus.simulate import Sky, Storm, write_scans

EARLY, LATE, MINUTES = 6, 96, 5


def fill(folder: Path, count: int) -> None:
    """Repeat the first scan of an output folder until it holds `count`."""
    first, *others = list_scans(folder)
    for number in range(len(others) + 1, count):
        later = timedelta(minutes=MINUTES * number)
        copy = shutil.copytree(first.path, replace(first, time=first.time + later).path)
        for name in ("tracks.nc", "forecast.geojson", ".forecast.nc", "verification.csv"):
            (copy / name).unlink(missing_ok=True)
        for path in copy.glob("*.nc"):
            with netCDF4.Dataset(path, "r+") as file:
                for variable in file.variables.values():
                    unit, since, _ = getattr(variable, "units", "").partition(" since ")
                    if since:
                        per_second = {"microseconds": 10**6, "nanoseconds": 10**9, "seconds": 1}
                        variable[...] += int(later.total_seconds()) * per_second[unit]
        manifest = Manifest(copy / "scan.json")
        manifest.files = {name: fingerprint(copy / name) for name in manifest.content["products"]}
        manifest.save()


def cost(scan: Path, folder: Path, *, pictures: bool) -> float:
    """Return the CPU seconds in which a scan joins a copy of `folder`. Python has started."""
    copy = shutil.copytree(folder, folder.with_name("copy"))
    start = time.process_time()
    assert congestus.run(scan, copy, pictures=pictures).done
    seconds = time.process_time() - start
    shutil.rmtree(copy)
    return seconds


def costs(*, pictures: bool, rounds: int = 3) -> tuple[float, float]:
    """Return the least `cost` after `EARLY` scans and after `LATE` scans."""
    storms = [Storm(109.5 + k % 3, 3 + k % 2, birth=-120, lifetime=2000, size=60) for k in range(6)]
    sky = Sky(storms, start="2025-04-15T00:30")
    with tempfile.TemporaryDirectory() as scratch:
        early, late = Path(scratch, "early"), Path(scratch, "late")
        times = [0, MINUTES * EARLY, MINUTES * LATE]
        paths = write_scans(scratch, sky, times=times, bbox=(108.5, 2, 112.5, 5))
        congestus.run(paths[0], early, pictures=pictures)
        fill(early, EARLY)
        congestus.run(paths[0], early, pictures=pictures)
        fill(shutil.copytree(early, late), LATE)
        congestus.run(paths[0], late, pictures=pictures)
        cases = ((paths[1], early), (paths[2], late))
        found = [[cost(*case, pictures=pictures) for case in cases] for _ in range(rounds)]
    few, many = map(min, zip(*found, strict=True))
    return few, many


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pictures", action="store_true", help="with the figures and the report")
    few, many = costs(pictures=parser.parse_args().pictures)
    print(f"after {EARLY}: {few:.2f} CPU s; after {LATE}: {many:.2f}; ratio {many / few:.2f}")


if __name__ == "__main__":
    main()

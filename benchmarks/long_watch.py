"""Feeds simulated Himawari scans in bz2 to ``congestus watch``, and prints what it accumulates.

Run it as ``python -m benchmarks.long_watch [SCANS]``. It fails if a temporary file is left, or if
the memory grows by over 5 % after the first ten scans have filled the tracker and the caches.
"""

import os
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import psutil
from tests.readers.feeds import write_ahi_segments

START = datetime(2025, 1, 3)


def main(scans: int) -> bool:
    with tempfile.TemporaryDirectory() as work:
        new, feed, unpacked, out = (Path(work, name) for name in ("new", "feed", "tmp", "out"))
        for folder in (new, feed, unpacked):
            folder.mkdir()
        command = [sys.executable, "-c", "from congestus.cli.main import main; main()", "watch"]
        command += [str(feed), "-o", str(out), "--settle", "0", "--interval", "0.5"]
        command += ["--no-pictures", "--bbox", "125", "0", "145", "20"]
        environment = os.environ | dict.fromkeys(("TMPDIR", "TEMP"), str(unpacked))
        watch = psutil.Popen(command, env=environment, stderr=subprocess.DEVNULL)
        memory = []
        try:
            for number in range(1, scans + 1):
                start = START + timedelta(minutes=10 * number)
                (arriving := new / str(number)).mkdir()
                write_ahi_segments(arriving, start, range(1, 11), size=550)
                arriving.rename(feed / arriving.name)
                while len(list(out.glob("*/*/scan.json"))) < number:
                    if watch.poll() is not None:
                        return False
                    time.sleep(0.2)
                memory.append(watch.memory_info().rss / 1e6)
                left = len(list(unpacked.rglob("*")))
                print(f"scan {number}: {memory[-1]:.0f} MB, {left} temporary files", flush=True)
        finally:
            watch.terminate()
            watch.wait()
    return not left and memory[-1] < 1.05 * max(memory[:10])


if __name__ == "__main__":
    sys.exit(not main(int(sys.argv[1]) if sys.argv[1:] else 50))

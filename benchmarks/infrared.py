"""What the infrared retrieval adds to the cloud tops of the real disk, in CPU seconds."""

from checks.data import data_folder, real_disk
from checks.infrared_disk import without_infrared

import congestus
from benchmarks.harness import measure
from congestus.products import PRODUCTS


def main() -> None:
    ds = congestus.open_agri(real_disk(data_folder(__doc__))).persist().cloud.mask().persist()
    seconds = {}
    for name, start in (("without infrared", without_infrared(ds)), ("with infrared", ds)):
        found = start.cloud.top().reset_coords(drop=True)
        results = found[[name for name in PRODUCTS if name in found]]
        results.isel(x=slice(1370, 1380), y=slice(1370, 1380)).compute()  # loads the kernels
        seconds[name] = measure(results.persist, repeats=1, warm_up=False).cpu
        print(f"{name}: {seconds[name]:.1f} CPU s")
    print(f"ratio: {seconds['with infrared'] / seconds['without infrared']:.2f}")


if __name__ == "__main__":
    main()

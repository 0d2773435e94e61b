"""The satpy reader ``congestus_agri_l1``. satpy imports this whenever it lists its readers."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import TYPE_CHECKING, Any

from satpy.dataset import DataID
from satpy.dataset.data_dict import DatasetDict, get_key
from satpy.dataset.dataid import create_filtered_query
from satpy.readers.core.yaml_reader import FileYAMLReader

if TYPE_CHECKING:
    from congestus_satpy.satpy_scan import SatpyScan

# satpy's own AGRI composites name FY-4A's channels. It searches sensors in sorted order, so this
# capitalised one puts recipes by wavelength first, for this reader's Scenes and no others.
_RECIPES = "AGRI_by_wavelength"


class AgriReader(FileYAMLReader):
    """Reads one scan of FY-4A or FY-4B; takes ``gains`` and ``align`` in ``reader_kwargs``.

    It has no handler for each file, because a band may come from any of the scan's files.
    """

    def __init__(
        self,
        config_dict: dict[str, Any],
        gains: Mapping[str, Any] | None = None,
        align: bool = True,
        **kwargs: Any,
    ) -> None:
        super().__init__(config_dict, **kwargs)
        self._gains, self._align = gains, align
        self._scan: SatpyScan | None = None

    def create_filehandlers(
        self, filenames: Iterable[Any], fh_kwargs: Mapping[str, Any] | None = None
    ) -> dict[str, Any]:
        from congestus_satpy.satpy_scan import SatpyScan

        if unknown := set(fh_kwargs or ()) - {"gains", "align", "filter_filenames"}:
            raise TypeError(f"{self.name} takes gains and align, but not {sorted(unknown)}.")
        self.info["filenames"].extend(self.filter_selected_filenames(filenames))
        if self.info["filenames"]:
            self._scan = SatpyScan(self.info["filenames"], self._gains, align=self._align)
            self.available_ids = {
                DataID(self._id_keys, **offer): offer for offer in self._scan.offers()
            }
            self.all_ids = dict(self.available_ids)
        return {}

    @property
    def scan(self) -> SatpyScan:
        if self._scan is None:
            raise RuntimeError("The reader has been given no files.")
        return self._scan

    @property
    def sensor_names(self) -> list[str]:
        return ["agri"] if self._scan is None else ["agri", _RECIPES]

    @property
    def start_time(self) -> datetime:
        return self.scan.first.start

    @property
    def end_time(self) -> datetime:
        return self.scan.first.end

    def get_dataset_key(self, key: Any, available_only: bool = False, **kwargs: Any) -> Any:
        """Settle what satpy would leave tied or mixed: the grid, and which 3.7 µm channel."""
        matches = create_filtered_query(key, kwargs.get("query")).filter_dataids(self.all_ids)
        return get_key(key, self.scan.preferred(matches) if matches else [], **kwargs)

    def load(
        self, dataset_keys: Iterable[Any], previous_datasets: Any = None, **kwargs: Any
    ) -> DatasetDict:
        loaded = DatasetDict()
        for key, array in self.scan.load([self.get_dataset_key(key) for key in dataset_keys]):
            loaded[key] = array.assign_attrs(key.to_dict(), reader=self.name)
        return loaded

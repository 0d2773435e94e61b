"""Opens radiosondes and ERA5."""

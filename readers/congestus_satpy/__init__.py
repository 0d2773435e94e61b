"""The satpy and xarray plugins of congestus. Both load this for every user, so keep it light."""

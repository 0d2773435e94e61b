from .bands import find_band as find_band

"""Reads text tables, however people and spreadsheets have saved them."""

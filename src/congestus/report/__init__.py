"""The page with which to explore an output folder: one HTML file that needs no network."""

from congestus.report.writing import write_report

__all__ = ["write_report"]

"""Opening scans and reference data, and writing products."""

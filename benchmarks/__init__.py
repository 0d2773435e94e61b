"""Timings beside peers. Run one as ``python -m benchmarks.<name> [DATA_FOLDER]``."""

"""The accuracy figures in the docs. Run one as ``python -m checks.<name> [DATA_FOLDER]``."""

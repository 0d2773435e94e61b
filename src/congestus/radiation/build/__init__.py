"""Builds reflectance tables. Needs the ``tables`` extra; never imported by a retrieval."""

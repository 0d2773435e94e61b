"""The ``congestus`` command."""

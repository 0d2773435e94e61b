"""``congestus tables``."""

import click


@click.group()
def tables() -> None:
    """Build reflectance tables."""

"""The ``congestus`` command group. Commands import the science only when they run."""

from typing import Any

import click

from congestus._version import __version__
from congestus.cli.tables import tables
from congestus.errors import CongestusError


class _Group(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except CongestusError as error:
            raise click.ClickException(str(error)) from error


@click.group(cls=_Group, commands=[tables])
@click.version_option(__version__, prog_name="congestus")
def main() -> None:
    """See inside convective clouds from geostationary satellites."""

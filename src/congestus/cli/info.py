"""``congestus info``."""

from pathlib import Path

import click

from congestus.core.errors import CongestusError


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
def info(files: tuple[Path, ...]) -> None:
    """Describe each file, and say which products can be made from it."""
    from congestus.cli.console import Reporter, one_line
    from congestus.cli.describing import describe

    failed = False
    for path in files:
        try:
            facts = describe(path)
        except CongestusError as error:
            Reporter().error(error)
            failed = True
            continue
        click.echo(one_line(path))
        for name, text in facts.items():
            click.echo(f"  {name:<11}{one_line(text)}")
    raise click.exceptions.Exit(int(failed))

"""Writes the tables of a check into its own block of the manual's validation page."""

from pathlib import Path

import pandas as pd

from checks.blocks import replace_block
from congestus import __version__

PAGE = Path(__file__).parent.parent / "docs" / "validation.md"


def real(caption: str, table: pd.DataFrame | pd.Series | None = None) -> str:
    """Return a result from real observations, as Markdown. Round the numbers first."""
    return f"**Real.** {caption}{_markdown(table)}"


def simulated(caption: str, table: pd.DataFrame | pd.Series | None = None) -> str:
    """Return a result from simulated data, as Markdown. Round the numbers first."""
    return f"**Simulated.** {caption}{_markdown(table)}"


def publish(check: str, *results: str, page: Path = PAGE) -> None:
    """Print the results, and put them in place of the block that bears the name of the `check`."""
    text = "\n\n".join([*results, f"*Written by `python -m checks.{check}`, {__version__}.*"])
    print(text)
    replace_block(page, check, text)


def _markdown(table: pd.DataFrame | pd.Series | None) -> str:
    if table is None:
        return ""
    if isinstance(table, pd.Series):  # its rows are different quantities
        table = table.map(lambda value: _cells(pd.Series([value]))[0]).to_frame("Value")
    rows = [[table.index.name or "", *map(_label, table.columns)]]
    rows += zip(
        map(_label, table.index), *(_cells(cells) for _, cells in table.items()), strict=True
    )
    lines = [f"| {' | '.join(row)} |" for row in rows]
    lines.insert(1, "|---" * len(rows[0]) + "|")
    return "\n\n" + "\n".join(lines)


def _label(key: object) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _cells(column: pd.Series) -> list[str]:
    """Give the numbers of a column as many decimals as the longest of them needs."""
    if not pd.api.types.is_numeric_dtype(column := column.infer_objects()):
        return ["" if pd.isna(value) else str(value) for value in column]
    decimals = max((len(f"{v:.4f}".rstrip("0").split(".")[1]) for v in column.dropna()), default=0)
    return ["" if pd.isna(value) else f"{value:z,.{decimals}f}" for value in column]

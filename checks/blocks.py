"""Rewrites the generated blocks of the manual."""

import re
from pathlib import Path


def replace_block(page: Path, name: str, text: str) -> None:
    """Put `text` in place of the block of a page of the manual that has this `name`."""
    start, end = f"<!--{name}-->\n", f"<!--/{name}-->"
    block = re.compile(f"{start}.*{end}", re.DOTALL)
    changed, count = block.subn(lambda _: f"{start}\n{text}\n\n{end}", page.read_text("utf-8"))
    if not count:
        raise SystemExit(f"{page} has no block for {name}. Add these lines:\n{start}{end}")
    page.write_text(changed, "utf-8", newline="\n")

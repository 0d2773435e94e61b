"""What a scan's record keeps of its input files, and how other files compare with those."""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from congestus.core.errors import FileError
from congestus.core.paths import Input, readable
from congestus.output.manifest import stamp

Described = dict[str, Any]


def sha256(path: Input) -> str:
    """Return the digest of a file's contents."""
    return str(describe(path)["sha256"])


def describe(path: Input) -> Described:
    """Return what ``scan.json`` keeps of an input file."""
    try:
        # The stamp is taken first: a file that changes while it is read must not look done.
        known = _stamp(path)
        with path.open("rb") as file:
            return known | {"sha256": hashlib.file_digest(file, "sha256").hexdigest()}
    except OSError as error:
        raise FileError(path, f"cannot be read ({error.strerror})") from error


def unchanged(known: list[Described], paths: Sequence[Input]) -> list[Described] | None:
    """Describe files that have the `known` contents, reading them only if their stamps differ."""
    with suppress(OSError, FileError, ValueError):
        if all(old.items() >= _stamp(new).items() for old, new in zip(known, paths, strict=True)):
            return known
    with suppress(FileError):
        if _contents(described := [describe(path) for path in paths]) == _contents(known):
            return described
    return None


def is_poorer(new: Mapping[str, Any], old: Mapping[str, Any]) -> bool:
    """Return whether a `new` record is from other files than the `old`, with less in them."""
    if _contents(new["inputs"]) == _contents(old["inputs"]):
        return False
    if "measurements" not in old:  # earlier releases counted only their results
        return any(new["counts"][key] < old["counts"][key] for key in ("pixels", "with_radius"))
    return any(new["measurements"].get(band, 0) < n for band, n in old["measurements"].items())


def measurements_of(record: Mapping[str, Any]) -> int:
    """Return how many valid values a scan's files had. Earlier releases did not count them."""
    return sum(record.get("measurements", {}).values())


def _contents(files: Sequence[Described]) -> list[str]:
    return sorted(file["sha256"] for file in files)


def _stamp(path: Input) -> Described:
    return {"name": readable(path.name), **stamp(path)}

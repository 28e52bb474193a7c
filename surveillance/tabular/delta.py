"""List a Delta Lake table's current files. Its folder also keeps those that they replaced."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from surveillance.errors import InputError

LOG = "_delta_log"

_ENTRY = re.compile(r"(\d{20})\.(?:json|(checkpoint)(?:\.\d{10}\.(\d{10}))?\.parquet)")
_REMEDY = "export it as plain Parquet files, or read it through its own database"


def current_files(folder: Path) -> list[Path]:
    files: dict[str, Any] = {}
    settings: dict[str, Any] = {}
    try:
        for actions in _versions(folder):
            for action in actions:
                if removed := action.get("remove"):
                    files.pop(removed["path"], None)
                if described := action.get("metaData"):
                    settings = dict(described.get("configuration") or {})
            # After those, as a version may remove a file and add it again with rows deleted.
            files |= {each["add"]["path"]: each["add"] for each in actions if each.get("add")}
    except (ValueError, KeyError, TypeError, AttributeError, OSError, pa.ArrowException):
        raise InputError(f"the log of the Delta table {folder} is damaged; {_REMEDY}") from None
    paths = [folder / unquote(path) for path in sorted(files)]
    problems = {
        "has deletion vectors": any(file.get("deletionVector") for file in files.values()),
        "maps its columns": settings.get("delta.columnMapping.mode", "none") != "none",
        "has no files": not paths,
        "lacks files that its log names": not all(path.is_file() for path in paths),
    }
    for problem, holds in problems.items():
        if holds:
            raise InputError(f"the Delta table {folder} {problem}; {_REMEDY}")
    return paths


def _versions(folder: Path) -> Iterator[list[dict[str, Any]]]:
    """Yield the actions of the latest whole checkpoint, and of each commit since."""
    from pyarrow import parquet

    entries = [(_ENTRY.fullmatch(path.name), path) for path in sorted((folder / LOG).iterdir())]
    commits = {int(match[1]): path for match, path in entries if match and not match[2]}
    checkpoints: dict[tuple[int, int], list[Path]] = {}
    for match, path in entries:
        if match and match[2]:
            checkpoints.setdefault((int(match[1]), int(match[3] or 1)), []).append(path)
    whole = [key for key, parts in checkpoints.items() if len(parts) == key[1]]
    start = max(whole, default=(-1, 0))
    for path in checkpoints.get(start, ()):
        rows = parquet.read_table(path).to_pylist()
        if any(row.get("sidecar") for row in rows):
            raise InputError(f"the Delta table {folder} has checkpoints with sidecars; {_REMEDY}")
        yield [{**row, "remove": None} for row in rows]
    for version in range(start[0] + 1, max(commits, default=-1) + 1):
        yield [json.loads(line) for line in commits[version].read_bytes().splitlines() if line]

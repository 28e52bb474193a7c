"""Where one monitor's files lie in a site's folder."""

import re
import secrets
from contextlib import suppress
from pathlib import Path

from surveillance.errors import SurveilError
from surveillance.sources.sites.look_file import BadFile, LookFile, as_text, digest, parsed

_LOOK = re.compile(r"look-(\d{5})\.json")
_LARGEST_BYTES = 20_000_000


class MonitorFolder:
    def __init__(self, root: Path, monitor: str, version: int) -> None:
        self.root, self._monitor, self._version = root, monitor, version
        # Safe on any file system, also one that ignores letter case.
        stem = re.sub(r"[^a-z0-9_-]", "_", monitor.lower())[:80]
        self._stem = stem if stem == monitor else f"{stem}-{digest(monitor)[:8]}"
        self.path = root / f"{self._stem}-v{version}"

    def path_of(self, look: int) -> Path:
        return self.path / f"look-{look:05}.json"

    def read(self, look: int) -> LookFile | None:
        """None if it is not there. A BadFile names the file."""
        path = self.path_of(look)
        try:
            with path.open("rb") as opened:
                file = parsed(opened.read(_LARGEST_BYTES))
        except FileNotFoundError:
            return None
        except OSError as problem:
            raise BadFile(f"{path} cannot be read: {problem.strerror}") from None
        except BadFile as fault:
            raise BadFile(f"{path} {fault}") from None
        if (file["monitor"], file["version"], file["look"]) != (self._monitor, self._version, look):
            raise BadFile(
                f"{path} repeats look {file['look']} of {file['monitor']!r}, version "
                f"{file['version']}, under another name; copy the site's own file again"
            )
        return file

    def write(self, file: LookFile) -> None:
        """Whole or not at all, whatever kills the process."""
        path = self.path_of(file["look"])
        draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(as_text(file).encode())
            draft.replace(path)
        except OSError as problem:
            with suppress(OSError):
                draft.unlink()
            raise SurveilError(f"{path} cannot be written: {problem.strerror}") from None

    def changed_at(self, look: int) -> float:
        """Also where a copy kept its old time of modification. 0 if the file is not there."""
        with suppress(OSError):
            found = self.path_of(look).stat()
            return max(found.st_mtime, found.st_ctime)
        return 0.0

    def listing(self) -> tuple[list[int], list[str]]:
        """The looks that have a file, and the names of other files that are not hidden."""
        names = [name for name in _names(self.path) if not name.startswith(".")]
        looks = [int(match[1]) for name in names if (match := _LOOK.fullmatch(name))]
        return looks, [name for name in names if not _LOOK.fullmatch(name)]

    def why_absent(self, look: int) -> str | None:
        """More than that the file has not come yet, if there is more to say."""
        if not self.root.is_dir():
            return f"its folder {self.root} does not exist"
        if later := [number for number in self.listing()[0] if number > look]:
            return f"look {later[0]} has come out of order, and is not counted before look {look}"
        if not self.path.is_dir():
            pattern = re.compile(rf"{re.escape(self._stem)}-v(\d+)")
            if versions := [m[1] for name in _names(self.root) if (m := pattern.fullmatch(name))]:
                return f"it runs version {versions[-1]} of the monitor, not {self._version}"
            return f"there is no folder {self.path}"
        return None


def _names(folder: Path) -> list[str]:
    try:
        return sorted(path.name for path in folder.iterdir())
    except OSError:
        return []

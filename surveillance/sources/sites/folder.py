"""Where one monitor's files lie in a site's folder."""

import re
import secrets
from contextlib import suppress
from pathlib import Path

from surveillance.errors import SurveilError
from surveillance.sources.sites.look_file import BadFile, LookFile, as_text, digest, parsed

_LOOK = re.compile(r"look-(\d{5})\.json")
_OF_A_MONITOR = re.compile(r".+-v\d+")
_ARCHIVES = (".zip", ".tar", ".gz", ".tgz", ".bz2", ".xz", ".zst", ".7z", ".rar")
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
        """Read a look's file; None if it is not there. A BadFile names the file."""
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
        """Write a look's file atomically."""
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
        """Return when a file last changed, even if copied with its old time; 0 if it is absent."""
        with suppress(OSError):
            found = self.path_of(look).stat()
            return max(found.st_mtime, found.st_ctime)
        return 0.0

    def listing(self) -> tuple[list[int], list[str]]:
        """Return the looks that have a file, and the names of other files that are not hidden."""
        names = [name for name in _names(self.path) if not name.startswith(".")]
        looks = [int(match[1]) for name in names if (match := _LOOK.fullmatch(name))]
        return looks, [name for name in names if not _LOOK.fullmatch(name)]

    def why_absent(self, look: int) -> str | None:
        """Explain a missing file, if there is more to say than that it has not come yet."""
        if not self.root.is_dir():
            return f"its folder {self.root} does not exist"
        if later := [number for number in self.listing()[0] if number > look]:
            return f"look {later[0]} has come out of order, and is not counted before look {look}"
        if unread := self.unread():
            return unread[0]
        if self.path.is_dir():
            return None
        if versions := self._versions():
            return f"it runs version {max(versions)} of the monitor, not {self._version}"
        return f"there is no folder {self.path}"

    def unread(self) -> list[str]:
        """Return a sentence on each other place in the site's folder that may hold its files."""
        found = []
        if (latest := max(self._versions(), default=0)) > self._version:
            found.append(f"it runs version {latest} of the monitor, not {self._version}")
        for folder in (self.root, self.path):
            for path in (folder / name for name in _names(folder) if not name.startswith(".")):
                if path.suffix.lower() in _ARCHIVES:
                    found.append(f"{path} is an archive, which is not read; unpack it there")
                elif not _OF_A_MONITOR.fullmatch(path.name) and _names(
                    nested := path / self.path.name
                ):
                    found.append(f"{nested} is not read; move it up, to {self.path}")
                elif folder == self.path and any(map(_LOOK.fullmatch, _names(path))):
                    found.append(f"the files in {path} are not read; move them up, to {self.path}")
        return found

    def _versions(self) -> list[int]:
        pattern = re.compile(rf"{re.escape(self._stem)}-v(\d{{1,7}})")
        return [int(match[1]) for name in _names(self.root) if (match := pattern.fullmatch(name))]


def _names(folder: Path) -> list[str]:
    try:
        return sorted(path.name for path in folder.iterdir())
    except OSError:
        return []

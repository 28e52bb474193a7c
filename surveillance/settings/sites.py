"""A hub's `sites`, and a site's `[export]` table."""

import base64
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, Field, model_validator

from surveillance.protocol.spec import Day, Name, Spec, Whole
from surveillance.settings.locations import RelativePath

KEY_PREFIX = "ed25519:"


def key_bytes(written: str) -> bytes:
    try:
        key = base64.b64decode(written.removeprefix(KEY_PREFIX), validate=True)
    except ValueError:
        key = b""
    if len(key) != 32 or not written.startswith(KEY_PREFIX):
        raise ValueError(
            f'must be the public key that `surveil export` prints at the site, like "{KEY_PREFIX}…"'
        )
    return key


class SiteSettings(Spec):
    folder: RelativePath
    """Where the site's exported files arrive."""
    key: Annotated[str, AfterValidator(lambda key: key_bytes(key) and key)] | None = None
    """The site's public key; a file that it does not verify is refused."""
    restarted_on: Day | None = None
    """The day the site rebuilt or restored its store, which broke its hash chain."""

    @model_validator(mode="before")
    @classmethod
    def _short_form(cls, given: Any) -> Any:
        return {"folder": given} if isinstance(given, str) else given


def _own_folders(sites: dict[str, SiteSettings]) -> dict[str, SiteSettings]:
    owners: dict[Any, str] = {}
    for name, site in sites.items():
        if (other := owners.setdefault(site.folder.resolve(), name)) != name:
            raise ValueError(f"{other!r} and {name!r} have the same folder; give each its own")
    return sites


Sites = Annotated[dict[Name, SiteSettings], AfterValidator(_own_folders)]


def check_hub_keys(given: set[str], sites: Sites) -> None:
    """Refuse keys `given` in [source] that do not go with a hub, or that need one."""
    own = {"sites", "site_wait_days"}
    if given & own and not sites:
        raise ValueError('a hub needs its sites, like sites = { north = "folder" }')
    if sites and (others := sorted(given - own - {"complete_through"})):
        raise ValueError(f"a hub reads only its sites' files; remove {', '.join(others)}")


class ExportSettings(Spec):
    header = "[export]"

    folder: RelativePath | None = None
    """Where `run` and `once` write each look's file for a hub."""
    key_file: RelativePath | None = None
    """The private key that signs the files; `export --new-key` makes one."""
    hold_back_events: Annotated[Whole, Field(ge=0, le=100_000)] = 0
    """Looks are held back until they have this many events together."""
    checks: bool = True
    """Run the bias checks on the data so far, and send their verdicts."""


def with_lists_by_name(content: Mapping[str, Any]) -> dict[str, Any]:
    """Return the file's content with each named list of codes replaced by its name."""
    return {**content, "codes": {name: [f"[codes.{name}]"] for name in content["codes"]}}

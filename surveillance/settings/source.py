"""The `[source]` table."""

from typing import Self

from pydantic import model_validator

from surveillance.protocol.spec import Spec
from surveillance.settings.locations import DatabaseUrl, RelativePath


class SourceSettings(Spec):
    url: DatabaseUrl | None = None
    files: RelativePath | None = None

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.url is None) == (self.files is None):
            raise ValueError("give either url (a database) or files (a folder)")
        return self

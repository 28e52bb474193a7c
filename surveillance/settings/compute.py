"""The `[compute]` table."""

from typing import Annotated

from pydantic import Field

from surveillance.protocol.spec import Spec, Whole


class ComputeSettings(Spec):
    header = "[compute]"

    scheduler: Annotated[str, Field(pattern=r"^(tcp|tls)://")] | None = None
    """A Dask cluster to use, like `"tcp://host:8786"`."""
    cores: Annotated[Whole, Field(ge=1, le=1024)] | None = None
    """Without one, the processes for planning, calibration, bootstraps, scans and dossiers; by
    default all cores."""

"""Monitors that share one false-signal rate.

Each member gets an equal part of it (Bonferroni). The family's size is declared in every member's
protocol, so a monitor that joins later changes nobody's boundaries.
"""

from typing import Annotated

from pydantic import Field

from surveillance.protocol.limits import MAX_MONITORS
from surveillance.protocol.spec import Name, Spec, Whole


class Family(Spec):
    name: Name
    """The same in every member."""
    size: Annotated[Whole, Field(ge=1, le=MAX_MONITORS)]
    """How many ways the rate is split, counting every version."""

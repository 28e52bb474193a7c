"""An email's content, from which both its text and its HTML are made."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple
from urllib.parse import quote


class Block(NamedTuple):
    kind: str
    content: Any


@dataclass
class Email:
    subject: str
    title: str
    tone: str = "neutral"  # or "danger", "warning", "calm"
    blocks: list[Block] = field(default_factory=list)
    images: list[bytes] = field(default_factory=list)

    def heading(self, text: str) -> None:
        self.blocks.append(Block("heading", text))

    def paragraph(self, text: str) -> None:
        if text:
            self.blocks.append(Block("paragraph", text))

    def bullets(self, items: list[str], most: int = 15) -> None:
        rest = [f"… and {len(items) - most:,} more."] if len(items) > most else []
        if items:
            self.blocks.append(Block("bullets", items[:most] + rest))

    def facts(self, pairs: list[tuple[str, str]]) -> None:
        self.blocks.append(Block("facts", pairs))

    def command(self, text: str) -> None:
        self.blocks.append(Block("command", text))

    def link(self, label: str, url: str) -> None:
        self.blocks.append(Block("link", (label, url)))

    def chart(self, description: str, png: bytes) -> None:
        self.blocks.append(Block("chart", (description, len(self.images))))
        self.images.append(png)


def monitor_link(root: str, name: str, version: int, below: str = "") -> str:
    return f"{root}/monitors/{quote(name, safe='')}{below}?version={version}"

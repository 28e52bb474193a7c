"""A MkDocs hook that takes the site's navigation from the README's table of pages."""

import re
from pathlib import Path
from typing import Any

README = Path(__file__).parents[1] / "README.md"


def on_config(config: dict[str, Any]) -> None:
    rows = re.findall(r"^\| (.+?) \| (\[.+) \|$", README.read_text("utf-8"), re.MULTILINE)
    config["nav"] = [
        {topic: [{title: path} for title, path in re.findall(r"\[(.+?)\]\(docs/(.+?)\)", links)]}
        for topic, links in rows
    ]

"""Print each lower bound of pyproject.toml as a pin."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = (project["optional-dependencies"][name] for name in ("dask", "duckdb", "mariadb"))
for requirement in sum(extras, project["dependencies"]):
    if not (bound := re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)(?:,.*)?", requirement)):
        raise SystemExit(f"pyproject.toml: give {requirement} a lower bound")
    print(f"{bound[1]}=={bound[2]}")

"""Bring the generated tables up to date, and build the manual into `site/`, checking its links.

With `CI` set, an outdated table is an error instead.
"""

import os
import subprocess
import sys

from docs.reference_tables import DOCS, outdated_pages

if __name__ == "__main__":
    outdated = outdated_pages()
    if outdated and os.environ.get("CI"):
        sys.exit(
            f"run `make docs`; the code has changed under {', '.join(p.name for p in outdated)}"
        )
    for path, text in outdated.items():
        path.write_text(text, "utf-8")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", *sys.argv[1:]]
    sys.exit(subprocess.run(command, cwd=DOCS.parent, check=False).returncode)

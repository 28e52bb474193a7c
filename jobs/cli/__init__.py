"""The `surveil` command.

Command modules import what they need inside their functions, so that `--help` and `status` load
neither SciPy nor Matplotlib.
"""

import os
import sys

from jobs.cli.app import app
from jobs.cli.output import survive_any_encoding
from surveillance.errors import OUT_OF_MEMORY, SurveilError


def main() -> None:
    # The work is spread over threads already, and BLAS's own would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    survive_any_encoding()
    try:
        app(prog_name="surveil")
    except SurveilError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except MemoryError:
        print(f"Error: {OUT_OF_MEMORY}", file=sys.stderr)
        sys.exit(1)

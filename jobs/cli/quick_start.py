"""Speed up the import of libraries, which is most of the wait for a small study."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def loading() -> Iterator[None]:
    """Pause garbage collection around a command's imports, unless pandas is loaded already.

    Modules are never garbage, so the collector is spared them, both now and at the exit.
    """
    if "pandas" in sys.modules:
        yield
        return
    # Arrow's allocator would return each block to the system, and soon fault it in again.
    os.environ.setdefault("MIMALLOC_PURGE_DELAY", "1000")
    gc.disable()
    try:
        _keep_arrow_from_pandas()
        yield
    finally:
        gc.freeze()
        gc.enable()


def _keep_arrow_from_pandas() -> None:
    """Keep Arrow from importing pandas, as it would only to check a first value's type.

    It asks once, so it is told now that there is none. `arrow_column` does not rely on the answer.
    """
    import pyarrow as pa

    sys.meta_path.insert(0, finder := _NoPandas())
    try:
        pa.array([0])
    finally:
        sys.meta_path.remove(finder)


class _NoPandas:
    def find_spec(self, name: str, *_: object, **__: object) -> None:
        if name == "pandas":
            raise ImportError(name)

"""Sequential self-controlled case series surveillance.

The names in `__all__` are the public Python API; every submodule is internal. They load on
first use, so that the command line starts without SciPy.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "InputError": "errors",
    "SurveilError": "errors",
    "binomial_maxsprt": "api.planning",
    "fit": "api.studies",
    "run_monitor": "api.monitors",
    "sample_size": "api.planning",
    "scan": "api.scans",
}
__all__ = sorted(_HOMES)
__version__ = "0.3.0"


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'surveillance' has no attribute {name!r}")
    return getattr(import_module(f"surveillance.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

"""Sequential self-controlled case series surveillance.

The names in `__all__` are the public Python API; every submodule is internal. They load on
first use, so that the command line starts without SciPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.3.0"
__all__ = [
    "InputError",
    "ScanResult",
    "StudyResult",
    "SurveilError",
    "binomial_maxsprt",
    "fit",
    "plot_looks",
    "run_monitor",
    "sample_size",
    "scan",
]

if TYPE_CHECKING:
    from surveillance.api.monitors import plot_looks, run_monitor
    from surveillance.api.planning import binomial_maxsprt, sample_size
    from surveillance.api.scans import ScanResult, scan
    from surveillance.api.studies import fit
    from surveillance.api.study_result import StudyResult
    from surveillance.errors import InputError, SurveilError
else:
    # Hidden from type checkers, which would otherwise accept any misspelt name.
    _MODULES = {
        "InputError": "errors",
        "ScanResult": "api.scans",
        "StudyResult": "api.study_result",
        "SurveilError": "errors",
        "binomial_maxsprt": "api.planning",
        "fit": "api.studies",
        "plot_looks": "api.monitors",
        "run_monitor": "api.monitors",
        "sample_size": "api.planning",
        "scan": "api.scans",
    }

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'surveillance' has no attribute {name!r}")
        return getattr(import_module(f"surveillance.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

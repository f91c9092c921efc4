"""Choose a non-life reserving method by replaying history.

The names in ``__all__`` are the public interface; the modules below them may change.
Each is imported on first use, so that the command starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "errors": ("DataError", "RecordError", "ReserveError", "ReserveWarning", "SettingError"),
    "triangle.triangle": ("Triangle",),
    "triangle.reader": ("read_triangle",),
    "estimators.methods": ("Additive", "Benktander", "BornhuetterFerguson", "CapeCod", "ChainLadder"),
    "kernel.tails": ("ExponentialTail",),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)  # noqa: PLE0605

if TYPE_CHECKING:
    pass


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'rereserve' has no attribute {name!r}")
    return getattr(import_module(f"rereserve.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

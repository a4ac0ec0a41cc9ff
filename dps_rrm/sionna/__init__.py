"""The Sionna plugin. Sionna itself loads only when one of its blocks or tables is used."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dps_rrm.sionna.block import DPSScheduler
    from dps_rrm.sionna.link import LinkLayer
    from dps_rrm.sionna.rates import rate_table
    from dps_rrm.sionna.raytracing import from_paths

__all__ = ["DPSScheduler", "LinkLayer", "from_paths", "rate_table"]

_HOME = {
    "DPSScheduler": "block",
    "LinkLayer": "link",
    "from_paths": "raytracing",
    "rate_table": "rates",
}


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

"""Which releases of Sionna each part needs."""

import re
from importlib.metadata import distributions

from dps_rrm.errors import InputError

INSTALL = """In the dps-rrm checkout, run one of:
  pip install ".[tf]"      Sionna 1.2.2 on TensorFlow
  pip install ".[torch]"   Sionna 2.2 on PyTorch"""


def installed_version() -> str | None:
    """Not ``sionna.__version__``, which installing Sionna RT removes."""
    for name in ("sionna-no-rt", "sionna"):
        for distribution in distributions(name=name):
            return distribution.version
    return None


def require_channel_models(version: str | None) -> None:
    """A study drives the steps inside Sionna's TR 38.901 models, which 2.0 lacks."""
    if version and re.match(r"2\.0\b", version):
        raise InputError(
            f"A study draws its channels with Sionna 1.2.2 or 2.2, and this is {version}. "
            f"DPSScheduler and rate_table run on it, and the solver needs no Sionna. {INSTALL}"
        )

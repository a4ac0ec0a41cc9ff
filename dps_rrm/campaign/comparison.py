"""Which gains the summary, the terminal and the report show."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from dps_rrm.errors import InputError


def lead_scheme(schemes: Iterable[str]) -> str:
    """DPS, or else the first scheme."""
    names = list(schemes)
    return "dps" if "dps" in names else names[0]


def plainest_scheme(schemes: Sequence[str]) -> str:
    """The one with the least coordination, or else the first."""
    plain = ("single-user", "uncoordinated", "cscb-rsrp", "cscb-location", "cscb-channel")
    return next((scheme for scheme in plain if scheme in schemes), schemes[0])


def check_baseline(baseline: object, schemes: Sequence[str]) -> None:
    if baseline is not None and baseline not in schemes:
        raise InputError(
            f"The baseline {baseline!r} is not among the schemes. Choose from {', '.join(schemes)}."
        )


@dataclass(frozen=True)
class Comparison:
    """Each scheme against the ``baseline`` or, without one, the lead scheme against each other."""

    schemes: list[str]
    baseline: str | None

    @property
    def common(self) -> str:
        """The scheme that is part of every pair."""
        return self.baseline or lead_scheme(self.schemes)

    @property
    def reference(self) -> str:
        """The scheme that a table with a row for each scheme takes as its baseline."""
        return self.baseline or plainest_scheme(self.schemes)

    @property
    def others(self) -> list[str]:
        return [scheme for scheme in self.schemes if scheme != self.common]

    def label(self, other: str, word: str = "vs") -> str:
        return f" {word} ".join((other, self.common) if self.baseline else (self.common, other))

    def select(self, gains: pd.DataFrame) -> pd.DataFrame:
        """The pairs' rows of ``Results.gains``. The column ``other`` tells the pairs apart."""
        common, other = ("baseline", "scheme") if self.baseline else ("scheme", "baseline")
        rows = gains[gains[common] == self.common]
        return rows.assign(other=rows[other])

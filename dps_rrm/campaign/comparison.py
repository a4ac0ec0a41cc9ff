"""Which gains the summary, the terminal and the report show."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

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
    def reference(self) -> str:
        """The scheme that a table with a row for each scheme takes as its baseline."""
        return self.baseline or plainest_scheme(self.schemes)

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """The scheme and the baseline of each gain."""
        return [pair for pair in map(self.pair, self.schemes) if pair[0] != pair[1]]

    def pair(self, other: str) -> tuple[str, str]:
        return (other, self.baseline) if self.baseline else (lead_scheme(self.schemes), other)

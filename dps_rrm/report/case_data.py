"""The stored tables of the one case that the figures show."""

from dataclasses import dataclass
from typing import Self

import pandas as pd

from dps_rrm.campaign.comparison import lead_scheme
from dps_rrm.campaign.results import Results
from dps_rrm.errors import InputError
from dps_rrm.report.tables import drop_count
from dps_rrm.scenario.sweep import case_label

_FIXED_SCHEMES = ("cscb-rsrp", "single-user", "uncoordinated", "cscb-location")


@dataclass(frozen=True)
class CaseData:
    """All finished drops of a case. The map and the tracks show the first of them, ``drop``."""

    number: int
    label: str
    drop_count: str
    drop: int
    schemes: list[str]
    kpis: pd.DataFrame
    users: pd.DataFrame
    points: pd.DataFrame
    distributions: pd.DataFrame
    tracks: pd.DataFrame
    routes: pd.DataFrame

    @classmethod
    def read(cls, results: Results, case: int | None) -> Self:
        available = results.drops["case"].unique()
        number = int(available[0]) if case is None else case
        if number not in available:
            raise InputError(
                f"Case {number} has no finished drop. "
                f"Choose from {available[0]} to {available[-1]}."
            )
        drops = results.drops[results.drops["case"] == number]
        first = int(drops["drop"].min())
        values = results.manifest["cases"][number]["values"]
        moved = results.has_table("routes", number)
        return cls(
            number=number,
            label=case_label(values),
            drop_count=drop_count(results, number),
            drop=first,
            schemes=list(drops["scheme"].unique()),
            kpis=results.kpis[results.kpis["case"] == number],
            users=results.table("users", case=number),
            points=results.table("points", case=number),
            distributions=results.table("distributions", case=number),
            tracks=results.table("tracks", case=number, drop=first),
            routes=results.table("routes", case=number, drop=first) if moved else pd.DataFrame(),
        )

    @property
    def lead(self) -> str:
        return lead_scheme(self.schemes)

    @property
    def fixed(self) -> str:
        """A scheme whose users keep their points, to set the lead beside; else the lead itself."""
        return next((s for s in _FIXED_SCHEMES if s in self.schemes and s != self.lead), self.lead)

    @property
    def has_positions(self) -> bool:
        """A replayed channel file has none."""
        return bool(self.points["x_m"].notna().all())

    def first_drop(self, table: pd.DataFrame, scheme: str) -> pd.DataFrame:
        return table[(table["drop"] == self.drop) & (table["scheme"] == scheme)]

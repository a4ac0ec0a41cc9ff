"""One case of a study, as the page, its figures and the terminal show it."""

from functools import cache, partial

import pandas as pd

from dps_rrm.campaign.cautions import traffic_classes
from dps_rrm.campaign.comparison import lead_scheme
from dps_rrm.campaign.estimates import PERCENTILES
from dps_rrm.campaign.results import Results
from dps_rrm.report.tables import KPI_BY_NAME, counted, gain_of, if_fewer, mean_text, with_interval
from dps_rrm.scenario.sweep import case_label

OBJECTIVE = "coordination.objective"
_FIXED_SCHEMES = ("cscb-rsrp", "single-user", "uncoordinated", "cscb-location")
# For each kind of study, the KPIs by which it is judged, and those that tell of its load.
_SHOWN = {
    "constant_rate": (("tx_power_w", "throughput_mbps", "delay_ms"), ("outage", "bler")),
    "full_buffer": (
        ("throughput_mbps", "geometric_mean_mbps", "cell_edge_mbps", "tx_power_w"),
        ("outage", "bler"),
    ),
    "ftp": (
        ("perceived_mbps", "perceived_p5_mbps", "perceived_p50_mbps", "tx_power_w"),
        ("utilisation", "outage"),
    ),
    "frames": (("satisfied_share", "packet_loss", "delay_ms"), ("utilisation", "throughput_mbps")),
    "energy": (("consumed_power_w", "throughput_mbps", "delay_ms"), ("outage", "tx_power_w")),
}


class CaseData:
    """The finished drops of a case. The map and the tracks show the first of them, ``drop``.

    Attributes:
        table: ``Results.table`` for this case. It reads each table once.
        means: The text of each mean, by KPI and scheme.
        gains: The cell of each gain, by KPI, scheme and baseline.
        times: The text of each scheme's time to decide a TTI.
    """

    def __init__(self, results: Results, number: int) -> None:
        self.results, self.number = results, number
        self.values = results.manifest["cases"][number]["values"]
        self.label, self.keys = case_label(self.values), results.settings(number)
        self.comparison = results.comparison(number)
        self.table = cache(partial(results.table, case=number))
        self.has_table = partial(results.has_table, case=number)
        drops, self.kpis, gains, self.files, timing = (
            table[table["case"] == number]
            for table in (results.drops, results.kpis, results.gains, results.files, results.timing)
        )
        self.schemes, self.drop = list(drops["scheme"].unique()), drops["drop"].min()
        planned, finished = results.cases.loc[number, ["planned", "finished"]]
        self.drop_count = f"only {finished} of " * (finished < planned) + counted(planned, "drop")
        self.means = {
            (r.kpi, r.scheme): mean_text(r.mean, r.ci95) + if_fewer(r.drops, finished)
            for r in self.kpis.itertuples()
        }
        self.gains = {
            (r.kpi, r.scheme, r.baseline): gain_of(r, finished)
            for r in gains[gains["kpi"].isin(KPI_BY_NAME)].itertuples()
        }
        self.times = {r.scheme: with_interval(r.decision_ms) for r in timing.itertuples()}

    @property
    def sample(self) -> str:
        """How many drops and files stand behind the means."""
        if self.files.empty:
            return self.drop_count
        ends = " to ".join(f"{n:,}" for n in self.files["unfinished"].agg(["min", "max"]).unique())
        files = counted(self.files["files"].max(), "file")
        return f"{self.drop_count}, {files} ({ends} unfinished)"

    @property
    def defined(self) -> list[str]:
        """The KPIs that at least one scheme has."""
        names = set(self.kpis.loc[self.kpis["drops"] > 0, "kpi"])
        if names & PERCENTILES.keys():  # The pooled percentile replaces the mean of the drops'.
            names.remove("edge_perceived_mbps")
        return [name for name in KPI_BY_NAME if name in names]

    @property
    def kind(self) -> str:
        """``energy`` if any case has that objective, or else the traffic that matters most."""
        sweep = self.results.manifest["scenario"]["sweep"]
        if "energy" in sweep.get(OBJECTIVE, [self.keys[OBJECTIVE]]):
            return "energy"
        models = {group["model"] for group in traffic_classes(self.keys)}
        if len(models) > 1:
            return "frames" if models & {"frames", "constant_rate"} else "ftp"
        return str(models.pop())

    @property
    def shown(self) -> list[list[str]]:
        """The KPIs by which the case is judged, and those that tell of its load, if it has them."""
        stored = set(self.kpis["kpi"])
        return [[kpi for kpi in group if kpi in stored] for group in _SHOWN[self.kind]]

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
        return bool(self.table("points")["x_m"].notna().all())

    def first_drop(self, name: str, scheme: str) -> pd.DataFrame:
        table = self.table(name, drop=self.drop)
        return table[table["scheme"] == scheme]


def all_cases(results: Results) -> list[CaseData]:
    return [CaseData(results, number) for number in range(len(results.cases))]

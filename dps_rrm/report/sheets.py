"""The page's tables that span the cases: 3GPP's table of FTP results, capacities and classes."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from dps_rrm.campaign.capacity import SATISFIED
from dps_rrm.campaign.estimates import PERCENTILES
from dps_rrm.report.case_data import CaseData
from dps_rrm.report.sweep_curves import key_words
from dps_rrm.report.tables import Cell, capacity_text, joined, mean_text, percent_text
from dps_rrm.scenario.sweep import case_label

_PICO_SHARES = {"macro_utilisation": "Macro RU", "node_utilisation": "Pico RU"}
_RATES = {"perceived_mbps": "Mean UPT"} | {k: f"{p:.0%} UPT" for k, p in PERCENTILES.items()}
_OF_A_CLASS = {
    "throughput_mbps": "Throughput (Mbit/s)",
    "satisfied_share": "Satisfied users",
    "packet_loss": "Packets lost or late",
    "delay_p50_ms": "Median delay (ms)",
    "delay_p95_ms": "95% delay (ms)",
    "delay_p99_ms": "99% delay (ms)",
}
Groups = dict[str, dict[str, list[Cell]]]


class Sheet(NamedTuple):
    """A table with labelled groups of rows, and in each group the cells of each scheme."""

    name: str
    title: str
    note: str
    headings: list[str]
    groups: Groups


def sheets(cases: Sequence[CaseData]) -> list[Sheet]:
    return [sheet for sheet in (_capacity(cases), _files(cases), _classes(cases)) if sheet.groups]


def _files(cases: Sequence[CaseData]) -> Sheet:
    """A row for each load and scheme, as companies report to 3GPP."""
    cases = [case for case in cases if len(case.files)]
    has_nodes = any("node_utilisation" in case.defined for case in cases)
    columns = {"utilisation": "RU"} | (_PICO_SHARES if has_nodes else {}) | _RATES
    groups: Groups = {}
    for case in cases:
        classes = [c for c in case.keys.get("traffic.classes", ()) if c["model"] == "ftp"]
        load = sum(c["files_per_s"] for c in classes) or case.keys["traffic.files_per_s"]
        label = joined(case.label, f"{load:g} files a second and sector", case.sample)
        groups[label] = {s: [_mean_and_gain(case, kpi, s) for kpi in columns] for s in case.schemes}
    note = (
        "User-perceived throughput (UPT) is in Mbit/s, and its percentiles are pooled over the "
        "drops' files. Resource utilisation (RU) is a share of the band. Gains are over the scheme "
        "that has none."
    )
    title = "Perceived throughput at each load"
    return Sheet("perceived", title, note, [*columns.values()], groups)


def _mean_and_gain(case: CaseData, kpi: str, scheme: str) -> Cell:
    mean = case.means.get((kpi, scheme), "n/a")
    gain = case.gains.get((kpi, scheme, case.comparison.reference))
    return gain._replace(text=mean) if gain and kpi in _RATES else Cell(mean)


def _capacity(cases: Sequence[CaseData]) -> Sheet:
    groups: Groups = defaultdict(dict)
    for row in cases[0].results.capacity.to_dict("records"):
        case = cases[row["case"]]
        label = joined(key_words(row["key"]), case_label(case.values, row["key"]))
        gain = percent_text(row["percent"], row["percent_low"], row["percent_high"])
        cell = Cell(capacity_text(case.results, row), gain and f"{gain} over {row['baseline']}")
        groups[label][row["scheme"]] = [cell]
    note = f"The load at which {SATISFIED:.0%} of the users are still satisfied, interpolated."
    return Sheet("capacity", "Capacity", note, ["Capacity"], groups)


def _classes(cases: Sequence[CaseData]) -> Sheet:
    groups: Groups = defaultdict(dict)
    for case in (case for case in cases if case.schemes and case.keys.get("traffic.classes")):
        own = case.results.classes[case.results.classes["case"] == case.number]
        for (name, scheme), rows in own.groupby(["traffic_class", "scheme"], sort=False):
            means = rows.set_index("kpi").loc[list(_OF_A_CLASS)]
            cells = [Cell(mean_text(row.mean, row.ci95)) for row in means.itertuples()]
            groups[joined(case.label, f"class {name}")][scheme] = cells
    note = "A user is satisfied if over 99% of its packets arrive whole and in time."
    return Sheet("classes", "Classes of traffic", note, [*_OF_A_CLASS.values()], groups)

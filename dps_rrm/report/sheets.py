"""The page's tables that span the cases: 3GPP's table of FTP results, capacities and classes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from dps_rrm.campaign.capacity import SATISFIED
from dps_rrm.campaign.estimates import PERCENTILES
from dps_rrm.campaign.results import Results
from dps_rrm.report.sweep_curves import key_words
from dps_rrm.report.tables import CaseTable, capacity_text, gain_of, mean_text, percent_text
from dps_rrm.scenario.sweep import case_label

_UTILISATIONS = {
    "utilisation": "RU",
    "macro_utilisation": "Macro RU",
    "node_utilisation": "Pico RU",
}
_RATES = {"perceived_mbps": "Mean UPT"} | {
    k: f"{share:.0%} UPT" for k, share in PERCENTILES.items()
}
_OF_A_CLASS = {
    "throughput_mbps": "Throughput (Mbit/s)",
    "satisfied_share": "Satisfied users",
    "packet_loss": "Packets lost or late",
    "delay_p50_ms": "Median delay (ms)",
    "delay_p95_ms": "95% delay (ms)",
    "delay_p99_ms": "99% delay (ms)",
}


@dataclass(frozen=True)
class Cell:
    """A text, with a gain below it."""

    text: str
    gain: str = ""
    verdict: str = ""


@dataclass(frozen=True)
class Sheet:
    """A table whose rows stand in groups, each under a label."""

    name: str
    title: str
    note: str
    headings: list[str]
    groups: dict[str, list[list[Cell]]]


def sheets(results: Results, tables: Sequence[CaseTable]) -> Iterator[Sheet]:
    for sheet in (_capacity(results), _files(results, tables), _classes(results, tables)):
        if sheet.groups:
            yield sheet


def _files(results: Results, tables: Sequence[CaseTable]) -> Sheet:
    """A row for each load and scheme, as companies report to 3GPP."""
    tables = [table for table in tables if table.number in set(results.files["case"])]
    has_nodes = any(kpi.name == "node_utilisation" for table in tables for kpi in table.kpis)
    shares = list(_UTILISATIONS)[: 3 if has_nodes else 1]
    groups: dict[str, list[list[Cell]]] = {}
    for table in tables:
        keys = results.settings(table.number)
        classes = [c for c in keys.get("traffic.classes", ()) if c["model"] == "ftp"]
        load = sum(c["files_per_s"] for c in classes) or keys["traffic.files_per_s"]
        parts = table.label, f"{load:g} files a second and sector", table.drop_count
        rows = groups[", ".join(filter(None, parts))] = []
        baseline = table.comparison.reference
        pairs = results.gains[results.gains["case"] == table.number]
        pairs = pairs[(pairs["baseline"] == baseline) & pairs["kpi"].isin(_RATES)]
        gains = {(row.kpi, row.scheme): gain_of(row) for row in pairs.itertuples()}
        for scheme in table.schemes:
            cells = [Cell(scheme), *(Cell(table.means.get((kpi, scheme), "n/a")) for kpi in shares)]
            for kpi in _RATES:
                gain = gains.get((kpi, scheme))
                change = (gain.percent, gain.verdict) if gain else ()
                cells.append(Cell(table.means[kpi, scheme], *change))
            rows.append(cells)
    note = (
        "User-perceived throughput (UPT) is in Mbit/s, and its percentiles are pooled over the "
        "drops' files. Resource utilisation (RU) is a share of the band. Gains are over the scheme "
        "that has none."
    )
    headings = ["Scheme", *map(_UTILISATIONS.__getitem__, shares), *_RATES.values()]
    return Sheet("perceived", "Perceived throughput at each load", note, headings, groups)


def _capacity(results: Results) -> Sheet:
    groups: dict[str, list[list[Cell]]] = {}
    for row in results.capacity.to_dict("records"):
        values = results.manifest["cases"][row["case"]]["values"]
        held = case_label({key: value for key, value in values.items() if key != row["key"]})
        text = capacity_text(results, row)
        gain = percent_text(row["percent"], row["percent_low"], row["percent_high"])
        rows = groups.setdefault(", ".join(filter(None, [key_words(row["key"]), held])), [])
        rows.append([Cell(row["scheme"]), Cell(text, gain and f"{gain} over {row['baseline']}")])
    note = f"The load at which {SATISFIED:.0%} of the users are still satisfied, interpolated."
    return Sheet("capacity", "Capacity", note, ["Scheme", "Capacity"], groups)


def _classes(results: Results, tables: Sequence[CaseTable]) -> Sheet:
    groups: dict[str, list[list[Cell]]] = {}
    for table in tables:
        if not table.schemes or not results.settings(table.number).get("traffic.classes"):
            continue
        own = results.classes[results.classes["case"] == table.number]
        for (name, scheme), rows in own.groupby(["traffic_class", "scheme"], sort=False):
            means = rows.set_index("kpi").loc[list(_OF_A_CLASS)]
            label = ", ".join(filter(None, [table.label, f"class {name}"]))
            cells = map(Cell, [str(scheme), *map(mean_text, means["mean"], means["ci95"])])
            groups.setdefault(label, []).append(list(cells))
    note = "A user is satisfied if over 99% of its packets arrive whole and in time."
    return Sheet("classes", "Classes of traffic", note, ["Scheme", *_OF_A_CLASS.values()], groups)

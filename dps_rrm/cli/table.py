"""A campaign's headline numbers on the terminal."""

from shutil import get_terminal_size

from rich import box
from rich.console import Console
from rich.table import Table

from dps_rrm.campaign.results import Results
from dps_rrm.report.tables import CaseTable, Gain, case_tables, traffic_of
from dps_rrm.text import printable

_HEADINGS = {
    "tx_power_w": "Power\nW",
    "consumed_power_w": "Consumed\nW",
    "delay_ms": "Delay\nms",
    "throughput_mbps": "Throughput\nMbit/s",
    "geometric_mean_mbps": "Geo. mean\nMbit/s",
    "cell_edge_mbps": "Cell edge\nMbit/s",
    "bler": "BLER",
    "outage": "Outage",
    "perceived_mbps": "Perceived\nMbit/s",
    "edge_perceived_mbps": "5% perceived\nMbit/s",
    "utilisation": "Utilisation",
}
# For each kind of study, the KPIs that are shown with their gains, and those without.
_COLUMNS = {
    "constant_rate": (("tx_power_w", "throughput_mbps", "cell_edge_mbps"), ("bler", "outage")),
    "full_buffer": (
        ("tx_power_w", "throughput_mbps", "geometric_mean_mbps", "cell_edge_mbps"),
        ("bler", "outage"),
    ),
    "ftp": (("tx_power_w", "perceived_mbps", "edge_perceived_mbps"), ("utilisation", "outage")),
    "energy": (("consumed_power_w", "throughput_mbps", "delay_ms"), ("outage", "tx_power_w")),
}
# Wider than any table: a narrow terminal then wraps lines, where Rich would cut digits off.
_WIDTH = 200


def print_results(results: Results) -> None:
    console = Console(markup=False, highlight=False, emoji=False, width=_WIDTH, soft_wrap=True)
    name = results.manifest["scenario"]["name"]
    for case in case_tables(results):
        title = ", ".join(filter(None, [name, case.label, case.drop_count]))
        console.print(f"\n{printable(title)}", style="bold")
        if case.schemes:
            console.print(_fitted_table(case, traffic_of(results, case.number), console))
        if case.times:
            times = ", ".join(f"{scheme} {ms} ms" for scheme, ms in case.times.items())
            console.print(printable(f"Time to decide a TTI: {times}"))
    if results.cases["finished"].max() > 1:
        console.print("± and [ ] are 95% intervals over drops. A gain in ( ) could be chance.")
    else:
        console.print("One drop gives no confidence interval: add --set drops=10.")
    console.print(printable(f"Summary: {results.folder / 'summary.json'}"))
    console.print(printable(f"Picture: {results.folder / 'overview.png'}"))
    console.print(printable(f"Report:  {results.folder / 'report.html'}"))


def _fitted_table(case: CaseTable, kind: str, console: Console) -> Table:
    """Put each interval below its mean if the terminal is too narrow for one line."""
    table = _table(case, kind, " ")
    if console.is_terminal and console.measure(table).maximum > get_terminal_size().columns:
        return _table(case, kind, "\n")
    return table


def _table(case: CaseTable, kind: str, gap: str) -> Table:
    compared, others = _COLUMNS[kind]
    kpis = (*compared, *others)
    table = Table("Scheme", box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True)
    for kpi in kpis:
        table.add_column(_HEADINGS[kpi], justify="right")
    for scheme in case.schemes:
        means = (case.means[kpi, scheme].replace(" ±", f"{gap}±") for kpi in kpis)
        table.add_row(printable(scheme), *means)
    for other in case.comparison.others:
        changes = (_change(case.gains[kpi, other]).replace(" [", f"{gap}[") for kpi in compared)
        table.add_row(printable(case.comparison.label(other)), *changes, style="dim")
    return table


def _change(gain: Gain) -> str:
    return f"({gain.percent})" if gain.percent and gain.includes_zero else gain.percent

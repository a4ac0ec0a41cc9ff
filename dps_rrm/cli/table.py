"""A campaign's headline numbers on the terminal."""

from shutil import get_terminal_size

from rich import box
from rich.console import Console
from rich.table import Table

from dps_rrm.campaign.results import Results
from dps_rrm.report.case_data import CaseData, all_cases
from dps_rrm.report.tables import Cell, capacity_text, joined
from dps_rrm.text import printable

_HEADINGS = {
    "tx_power_w": "Data power\nW",
    "consumed_power_w": "Consumed\nW",
    "delay_ms": "Delay\nms",
    "throughput_mbps": "Throughput\nMbit/s",
    "geometric_mean_mbps": "Geo. mean\nMbit/s",
    "cell_edge_mbps": "Cell edge\nMbit/s",
    "bler": "BLER",
    "outage": "Outage",
    "perceived_mbps": "Perceived\nMbit/s",
    "perceived_p5_mbps": "5% perceived\nMbit/s",
    "perceived_p50_mbps": "50% perceived\nMbit/s",
    "satisfied_share": "Satisfied\nusers",
    "packet_loss": "Packets\nlost",
    "utilisation": "Utilisation",
}
# Wider than any table: a narrow terminal then wraps lines, where Rich would cut digits off.
_WIDTH = 200


def print_results(results: Results) -> None:
    console = Console(markup=False, highlight=False, emoji=False, width=_WIDTH, soft_wrap=True)
    name = results.manifest["scenario"]["name"]
    for case in all_cases(results):
        console.print(f"\n{printable(joined(name, case.label, case.sample))}", style="bold")
        if case.schemes:
            table = _table(case, " ")
            # Put each interval below its mean if the terminal is too narrow for one line.
            if console.is_terminal and console.measure(table).maximum > get_terminal_size().columns:
                table = _table(case, "\n")
            console.print(table)
        if case.times:
            times = ", ".join(f"{scheme} {ms} ms" for scheme, ms in case.times.items())
            console.print(printable(f"Time to decide a TTI: {times}"))
    for row in results.capacity.to_dict("records"):
        curve = f"{row['scheme']} from case {row['case']}"
        console.print(printable(f"Capacity of {curve}: {row['key']} {capacity_text(results, row)}"))
    if results.kpis["ci95"].notna().any():
        console.print("± and [ ] are 95% intervals over drops. A gain in ( ) could be chance.")
    elif results.cases["finished"].max() == 1:
        console.print("One drop gives no confidence interval: add --set drops=10.")
    console.print(printable(f"Summary: {results.folder / 'summary.json'}"))
    console.print(printable(f"Picture: {results.folder / 'overview.png'}"))
    console.print(printable(f"Report:  {results.folder / 'report.html'}"))


def _table(case: CaseData, gap: str) -> Table:
    compared, others = case.shown
    kpis = (*compared, *others)
    table = Table("Scheme", box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True)
    for kpi in kpis:
        table.add_column(_HEADINGS[kpi], justify="right")
    for scheme in case.schemes:
        means = (case.means[kpi, scheme].replace(" ±", f"{gap}±") for kpi in kpis)
        table.add_row(printable(scheme), *means)
    for pair in case.comparison.pairs:
        changes = (_change(case.gains[kpi, *pair]).replace(" [", f"{gap}[") for kpi in compared)
        table.add_row(printable(" vs ".join(pair)), *changes, style="dim")
    return table


def _change(gain: Cell) -> str:
    return f"({gain.percent})" if gain.percent and gain.includes_zero else gain.percent

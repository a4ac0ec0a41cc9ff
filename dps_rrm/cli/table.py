"""A campaign's headline numbers on the terminal."""

from shutil import get_terminal_size

from rich import box
from rich.console import Console
from rich.table import Table

from dps_rrm.campaign.results import Results
from dps_rrm.report.tables import CaseTable, Gain, capacity_text, case_tables, shown_kpis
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
Shown = tuple[list[str], list[str]]


def print_results(results: Results) -> None:
    console = Console(markup=False, highlight=False, emoji=False, width=_WIDTH, soft_wrap=True)
    name = results.manifest["scenario"]["name"]
    for case in case_tables(results):
        title = ", ".join(filter(None, [name, case.label, case.drop_count]))
        console.print(f"\n{printable(title)}", style="bold")
        if case.schemes:
            console.print(_fitted_table(case, shown_kpis(results, case.number), console))
        if case.times:
            times = ", ".join(f"{scheme} {ms} ms" for scheme, ms in case.times.items())
            console.print(printable(f"Time to decide a TTI: {times}"))
    for row in results.capacity.to_dict("records"):
        text = capacity_text(results, row)
        console.print(
            printable(f"Capacity of {row['scheme']} from case {row['case']}: {row['key']} {text}")
        )
    if results.kpis["ci95"].notna().any():
        console.print("± and [ ] are 95% intervals over drops. A gain in ( ) could be chance.")
    elif results.cases["finished"].max() == 1:
        console.print("One drop gives no confidence interval: add --set drops=10.")
    console.print(printable(f"Summary: {results.folder / 'summary.json'}"))
    console.print(printable(f"Picture: {results.folder / 'overview.png'}"))
    console.print(printable(f"Report:  {results.folder / 'report.html'}"))


def _fitted_table(case: CaseTable, shown: Shown, console: Console) -> Table:
    """Put each interval below its mean if the terminal is too narrow for one line."""
    table = _table(case, shown, " ")
    if console.is_terminal and console.measure(table).maximum > get_terminal_size().columns:
        return _table(case, shown, "\n")
    return table


def _table(case: CaseTable, shown: Shown, gap: str) -> Table:
    compared, others = shown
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

"""A campaign's headline numbers on the terminal."""

from shutil import get_terminal_size

from rich import box
from rich.console import Console
from rich.table import Table

from dps_rrm.campaign.results import Results
from dps_rrm.report.tables import (
    ENERGY_HEADLINE,
    HEADLINE,
    CaseTable,
    Gain,
    case_tables,
    is_about_energy,
)
from dps_rrm.text import printable

_HEADINGS = {
    "tx_power_w": "Power\nW",
    "consumed_power_w": "Consumed\nW",
    "delay_ms": "Delay\nms",
    "throughput_mbps": "Throughput\nMbit/s",
    "cell_edge_mbps": "Cell edge\nMbit/s",
    "bler": "BLER",
    "outage": "Outage",
    "perceived_mbps": "Perceived\nMbit/s",
    "edge_perceived_mbps": "5% perceived\nMbit/s",
    "utilisation": "Utilisation",
}
_FTP_HEADLINE = ("tx_power_w", "perceived_mbps", "edge_perceived_mbps", "utilisation", "outage")
# Wider than any table: a narrow terminal then wraps lines, where Rich would cut digits off.
_WIDTH = 200


def print_results(results: Results) -> None:
    console = Console(markup=False, highlight=False, emoji=False, width=_WIDTH, soft_wrap=True)
    name = results.manifest["scenario"]["name"]
    about_energy = is_about_energy(results)
    for case in case_tables(results):
        title = ", ".join(filter(None, [name, case.label, case.drop_count]))
        console.print(f"\n{printable(title)}", style="bold")
        if case.schemes:
            kpis = _FTP_HEADLINE if case.number in results.files["case"].values else HEADLINE
            kpis = (*ENERGY_HEADLINE, "tx_power_w") if about_energy else kpis
            console.print(_fitted_table(case, kpis, console))
    if results.cases["finished"].max() > 1:
        console.print("± and [ ] are 95% intervals over drops. A gain in ( ) could be chance.")
    else:
        console.print("One drop gives no confidence interval: add --set drops=10.")
    console.print(printable(f"Summary: {results.folder / 'summary.json'}"))
    console.print(printable(f"Picture: {results.folder / 'overview.png'}"))
    console.print(printable(f"Report:  {results.folder / 'report.html'}"))


def _fitted_table(case: CaseTable, kpis: tuple[str, ...], console: Console) -> Table:
    """Put each interval below its mean if the terminal is too narrow for one line."""
    table = _table(case, kpis, " ")
    if console.is_terminal and console.measure(table).maximum > get_terminal_size().columns:
        return _table(case, kpis, "\n")
    return table


def _table(case: CaseTable, kpis: tuple[str, ...], gap: str) -> Table:
    table = Table("Scheme", box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True)
    for kpi in kpis:
        table.add_column(_HEADINGS[kpi], justify="right")
    for scheme in case.schemes:
        means = (case.means[kpi, scheme].replace(" ±", f"{gap}±") for kpi in kpis)
        table.add_row(printable(scheme), *means)
    for baseline in case.baselines:
        changes = (_change(case.gains[kpi, baseline]).replace(" [", f"{gap}[") for kpi in kpis[:3])
        table.add_row(printable(f"{case.lead} vs {baseline}"), *changes, style="dim")
    return table


def _change(gain: Gain) -> str:
    return f"({gain.percent})" if gain.percent and gain.includes_zero else gain.percent

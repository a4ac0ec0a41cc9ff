"""Everything that is derived from stored drops: summary, picture, page, PDFs and CSVs."""

import base64
import io
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from dps_rrm.atomic import write_atomically
from dps_rrm.campaign.results import Results
from dps_rrm.campaign.store import write_json
from dps_rrm.errors import InputError
from dps_rrm.report.case_data import CaseData, all_cases
from dps_rrm.report.figures import overview, plates
from dps_rrm.report.sheets import sheets
from dps_rrm.report.style import Plate, house_style
from dps_rrm.report.tables import KPI_BY_NAME
from dps_rrm.scenario.sweep import value_label
from dps_rrm.text import csv_text, folder_name, printable

__all__ = ["write_report"]

_DPI = 130


def write_report(results: Results, *, case: int | None = None) -> None:
    """Write the report beside the results. The figures show one case, by default the first."""
    folder, available = results.folder, results.drops["case"].unique()
    if case is not None and case not in available:
        raise InputError(
            f"Case {case} has no finished drop. Choose from {available[0]} to {available[-1]}."
        )
    cases = all_cases(results)
    shown = cases[available[0] if case is None else case]
    write_json(folder / "summary.json", results.summary)
    for name, table in _tables(results).items():
        write_atomically(folder / "tables" / f"{name}.csv", _csv(table))
    with house_style(policy["name"] for policy in results.manifest["policies"]):
        figure = overview(results.manifest["scenario"]["name"], shown)
        write_atomically(folder / "overview.png", _save(figure, folder, "overview"))
        pictures = [(plate, _save(plate.figure, folder, plate.name)) for plate in plates(shown)]
    write_atomically(folder / "report.html", _page(cases, shown, pictures).encode())


def _tables(results: Results) -> dict[str, pd.DataFrame]:
    names = ["kpis", "gains", "drops", "timing"]
    names += ["capacity"] if len(results.capacity) else []
    names += ["classes"] if results.has_table("classes") else []
    stored = {name: results.table(name) for name in ("users", "points")}
    return {name: getattr(results, name) for name in names} | stored


def _csv(table: pd.DataFrame) -> bytes:
    texts = table.select_dtypes(exclude=["number", "bool"])
    safe = table.assign(**{column: texts[column].map(csv_text) for column in texts})
    return safe.to_csv(index=False, lineterminator="\n").encode()


def _save(figure: Figure, folder: Path, name: str) -> bytes:
    """Write a figure as PDF, and return it as PNG."""
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", dpi=_DPI)
    # Laying out is half the cost of a figure, and the first rendering has done it.
    figure.set_layout_engine("none")
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    write_atomically(folder / "figures" / f"{folder_name(name)}.pdf", pdf.getvalue())
    return png.getvalue()


def _page(cases: list[CaseData], shown: CaseData, pictures: list[tuple[Plate, bytes]]) -> str:
    """The self-contained HTML page, with each plate's PNG inside it."""
    template = jinja2.Template(
        files(__package__).joinpath("page.html.jinja").read_text(encoding="utf-8"),
        autoescape=True,
        finalize=_as_text,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return template.render(
        results=shown.results,
        cases=cases,
        shown=shown,
        sheets=sheets(cases),
        pictures=[(plate, base64.b64encode(png).decode()) for plate, png in pictures],
        kpis=KPI_BY_NAME,
        value_label=value_label,
    )


def _as_text(value: Any) -> Any:
    return printable(value) if type(value) is str and not value.isprintable() else value

"""Everything that is derived from stored drops: summary, picture, page, PDFs and CSVs."""

import io

import pandas as pd
from matplotlib.figure import Figure

from dps_rrm.atomic import write_atomically
from dps_rrm.campaign.results import Results
from dps_rrm.campaign.store import write_json
from dps_rrm.report.case_data import CaseData
from dps_rrm.report.figures import overview, plates
from dps_rrm.report.page import render_page
from dps_rrm.report.style import house_style
from dps_rrm.text import csv_text, folder_name

__all__ = ["write_report"]

_DPI = 130


def write_report(results: Results, *, case: int | None = None) -> None:
    """Write the report beside the results. The figures show one case, by default the first."""
    folder = results.folder
    shown = CaseData.read(results, case)
    write_json(folder / "summary.json", results.summary)
    for name, table in _tables(results).items():
        write_atomically(folder / "tables" / f"{name}.csv", _csv(table))
    pictures = []
    with house_style(policy["name"] for policy in results.manifest["policies"]):
        png, pdf = _render(overview(results.manifest["scenario"]["name"], shown))
        write_atomically(folder / "overview.png", png)
        write_atomically(folder / "figures" / "overview.pdf", pdf)
        for plate in plates(results, shown):
            png, pdf = _render(plate.figure)
            write_atomically(folder / "figures" / f"{folder_name(plate.name)}.pdf", pdf)
            pictures.append((plate, png))
    write_atomically(folder / "report.html", render_page(results, shown, pictures).encode())


def _tables(results: Results) -> dict[str, pd.DataFrame]:
    tables = {"capacity": results.capacity} if len(results.capacity) else {}
    tables |= {"classes": results.classes} if results.has_table("classes") else {}
    return tables | {
        "kpis": results.kpis,
        "gains": results.gains,
        "drops": results.drops,
        "timing": results.timing,
        "users": results.table("users"),
        "points": results.table("points"),
    }


def _csv(table: pd.DataFrame) -> bytes:
    texts = table.select_dtypes(exclude=["number", "bool"])
    safe = table.assign(**{column: texts[column].map(csv_text) for column in texts})
    return safe.to_csv(index=False, lineterminator="\n").encode()


def _render(figure: Figure) -> tuple[bytes, bytes]:
    """A figure as PNG and as PDF."""
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", dpi=_DPI)
    # Laying out is half the cost of a figure, and the first rendering has done it.
    figure.set_layout_engine("none")
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return png.getvalue(), pdf.getvalue()

"""The self-contained HTML page."""

import base64
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import jinja2

from dps_rrm.campaign.results import Results
from dps_rrm.report.case_data import CaseData
from dps_rrm.report.figures import Plate
from dps_rrm.report.sheets import sheets
from dps_rrm.report.tables import case_tables
from dps_rrm.scenario.sweep import value_label
from dps_rrm.text import printable

MAX_MISSING_SHOWN = 20


def render_page(results: Results, case: CaseData, pictures: Sequence[tuple[Plate, bytes]]) -> str:
    """The page, with each plate's PNG inside it."""
    environment = jinja2.Environment(
        autoescape=True,
        finalize=_as_text,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    template = files(__package__).joinpath("page.html.jinja").read_text(encoding="utf-8")
    scenario, tables = results.manifest["scenario"], list(case_tables(results))
    return environment.from_string(template).render(
        scenario=scenario,
        settings={
            key: "swept" if key in scenario["sweep"] else value_label(value)
            for key, value in results.settings(case.number).items()
        },
        versions=results.manifest["versions"],
        shown=case,
        tables=tables,
        sheets=list(sheets(results, tables)),
        policies=results.manifest["policies"],
        missing=results.missing.head(MAX_MISSING_SHOWN).to_dict("records"),
        cautions=results.cautions.to_dict("records"),
        missing_count=len(results.missing),
        planned_count=results.cases["planned"].sum(),
        has_intervals=results.kpis["ci95"].notna().any(),
        pictures=[(plate, base64.b64encode(png).decode()) for plate, png in pictures],
    )


def _as_text(value: Any) -> Any:
    return printable(value) if type(value) is str and not value.isprintable() else value

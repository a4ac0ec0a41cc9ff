"""Run what the results page needs, and rewrite its tables and picture. It resumes if stopped."""

import argparse
import shutil
import warnings
from pathlib import Path

import pandas as pd

import dps_rrm
from benchmarks.results.headline import ROWS, headline
from benchmarks.results.plan import TABLES, Table
from benchmarks.results.tables import markdown, replace_marked

ROOT = Path(__file__).parents[2]


def folder_of(out: Path, name: str, number: int) -> Path:
    return out / f"{name}-{number}"


def simulate(table: Table, name: str, options: argparse.Namespace) -> None:
    for number, keys in enumerate(table.runs.values()):
        folder = folder_of(options.out, name, number)
        drops = options.drops or keys.get("drops", table.drops)
        if len(_stored(folder)) < drops:
            overrides = table.common | keys | {"drops": drops} | dict(options.set)
            scenario = ROOT / "scenarios" / f"{table.scenario}.toml"
            dps_rrm.run(scenario, folder, overrides=overrides, workers=options.workers)


def stored_drops(table: Table, name: str, out: Path) -> pd.DataFrame | None:
    """The KPIs of each drop, with the run's label as ``case``, once every run has one."""
    folders = [folder_of(out, name, number) for number in range(len(table.runs))]
    if not all(map(_stored, folders)):
        return None
    parts = (_load(f).assign(case=label) for f, label in zip(folders, table.runs, strict=True))
    return pd.concat(parts, ignore_index=True)


def _load(folder: Path) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore"):  # Each table says how many drops it has.
        return dps_rrm.load_results(folder).drops


def _stored(folder: Path) -> set[int]:
    return set(_load(folder)["drop"]) if any(folder.glob("drops/*/kpis.parquet")) else set()


def write_pages(out: Path, root: Path) -> None:
    found = {name: stored_drops(table, name, out) for name, table in TABLES.items()}
    drops = {name: kpis for name, kpis in found.items() if kpis is not None}
    for name, kpis in drops.items():
        replace_marked(root / "docs/results.md", name, markdown(TABLES[name], kpis))
    if all(name in drops for _, _, name, *_ in ROWS):
        replace_marked(root / "README.md", "headline", headline(drops))
    if (overview := folder_of(out, "quickstart", 0) / "overview.png").exists():
        shutil.copy(overview, root / "docs/img/quickstart.png")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.results", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(TABLES)}; by default all")
    parser.add_argument("--out", type=Path, default=Path("results/published"), help="for the drops")
    parser.add_argument("--pages", type=Path, default=ROOT, help="the tree whose pages to rewrite")
    parser.add_argument("--drops", type=int, help="for each table; a later call adds to them")
    parser.add_argument("--workers", type=int, help="processes to run the drops on")
    parser.add_argument("--set", type=_number_by_key, action="append", default=[], metavar="KEY=N")
    options = parser.parse_args(arguments)
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"no table named {', '.join(unknown)}; choose from {', '.join(TABLES)}")
    for name in options.tables or TABLES:
        simulate(TABLES[name], name, options)
        write_pages(options.out, options.pages)


def _number_by_key(text: str) -> tuple[str, int]:
    key, _, value = text.partition("=")
    return key, int(value)


if __name__ == "__main__":
    main()

"""The ``paper`` command."""

from pathlib import Path
from typing import Annotated

import typer

from dps_rrm.cli.messages import tell


def paper(
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Default: results/paper, or results/paper-quick."),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="200 drops in place of 10,000, and fewer targets.")
    ] = False,
    region: Annotated[
        str, typer.Option(metavar="NAME", help="Where users fall: hexagons, disc, centre or edge.")
    ] = "hexagons",
    seed: Annotated[int, typer.Option(min=0, help="Seed of all drops.")] = 0,
) -> None:
    """Draw Figs. 2 to 9 of arXiv 1611.02336 and write their data. Needs no Sionna."""
    from dataclasses import replace

    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    from dps_rrm.paper.plan import FULL, QUICK
    from dps_rrm.text import printable

    plan = replace(QUICK if quick else FULL, region=region.lower(), seed=seed)
    folder = out or Path("results", "paper-quick" if quick else "paper")

    from dps_rrm.paper.reproduce import reproduce

    columns = "{task.description:24}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task("Starting", total=None)

        def show(label: str, done: int, total: int) -> None:
            progress.update(task, description=label, completed=done, total=total)
            if not progress.console.is_terminal:
                tell(f"[{done + 1}/{total}] {label}")

        reproduce(plan, folder, show)
    print(f"{plan.main.drops:,} drops at each target ({plan.conic.drops:,} in Fig. 8).")
    print(printable(f"Figures and their data: {folder / 'fig2'} to {folder / 'fig9'}"))
    print(printable(f"The paper's claims, measured: {folder / 'claims.csv'}"))

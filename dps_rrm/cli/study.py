"""The commands ``run``, ``report`` and ``scenarios``."""

import traceback
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dps_rrm.cli.messages import FAILED, tell
from dps_rrm.errors import InputError

if TYPE_CHECKING:
    from dps_rrm.campaign.results import Results

Baseline = Annotated[
    str | None, typer.Option(metavar="NAME", help="Show every other scheme's gain over this one.")
]


def run(
    scenario: Annotated[
        str, typer.Argument(metavar="SCENARIO", help="A built-in name or a TOML file.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Results folder. Default: results/<name>.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Change a key, as in traffic.rate_mbps=2, or sweep it, as in "
            "sweep.csi.delay_ms=0,5,10. May be repeated.",
        ),
    ] = None,
    flags: Annotated[
        list[str] | None,
        typer.Option(
            "--scheme",
            metavar="NAME=FILE.py:OBJECT",
            help="Also run your own policy or Scheme, from a Python file or from a module, as in "
            "turns=my_policy.py:round_robin. This runs that code. May be repeated.",
        ),
    ] = None,
    baseline: Baseline = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Run the drops on N local Dask workers.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the drops on this Dask cluster.")
    ] = None,
    progress: Annotated[bool, typer.Option(help="Show progress on standard error.")] = True,
) -> None:
    """Simulate a scenario and write its summary and report.

    The same command resumes a run that was stopped, and more drops add to a finished one.
    """
    from dps_rrm.scenario.file import load_scenario, parse_overrides

    # A mistake in the scenario is answered before pandas and Sionna load.
    checked = load_scenario(scenario, parse_overrides(assignments or []))

    from dps_rrm import study
    from dps_rrm.campaign.policies import load_policies
    from dps_rrm.simulation.own_schemes import is_blamed

    try:
        results = study.run(
            checked,
            out,
            schemes=load_policies(flags or []),
            baseline=baseline,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    except study.NoDropFinished as error:
        tell(f"Error: {error}")
        raise typer.Exit(FAILED) from None
    except Exception as error:
        if isinstance(error, InputError) or not is_blamed(error):
            raise
        tell(traceback.format_exc().rstrip())
        raise typer.Exit(FAILED) from None
    _show(results)
    if len(results.missing):
        raise typer.Exit(FAILED)


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `run` wrote.")],
    case: Annotated[
        int | None,
        typer.Option(metavar="N", help="The case of a sweep to map and draw. Default: the first."),
    ] = None,
    baseline: Baseline = None,
) -> None:
    """Redraw the report of stored results."""
    from dps_rrm.campaign.results import load_results
    from dps_rrm.campaign.store import Store
    from dps_rrm.report import write_report

    results = load_results(folder, baseline=baseline)
    with Store(results.folder).locked():
        write_report(results, case=case)
    _show(results)


def _show(results: "Results") -> None:
    from dps_rrm.cli.table import print_results

    print_results(results)
    for caution, cases in results.cautions.groupby("caution", sort=False)["case"]:
        where = f" (case {', '.join(map(str, cases))})" if len(results.cases) > 1 else ""
        tell(f"Caution{where}: {caution}")


def scenarios(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="The scenario to print.")
    ] = None,
) -> None:
    """List the built-in scenarios, or print one to edit."""
    from dps_rrm.scenario.file import builtin_path, builtin_scenarios
    from dps_rrm.scenario.toml_text import read_toml

    if name is not None:
        typer.echo(builtin_path(name).read_bytes(), nl=False)
        return
    builtins = builtin_scenarios()
    width = max(map(len, builtins))
    for builtin in sorted(builtins, key=lambda builtin: builtin != "quickstart"):
        print(f"{builtin:{width}}  {read_toml(builtins[builtin]).get('description', '')}")

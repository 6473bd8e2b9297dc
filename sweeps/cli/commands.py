"""The commands: each reads its options, calls its function in `sweeps`, and prints the result.

Slow imports are made inside the command that needs them.
"""

import sys
from contextlib import AbstractContextManager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import sweeps

DONE, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

app = typer.Typer(
    help="Measure the regret exponents of adaptive Q-learning, and set them beside (z+1)/(z+2).",
    epilog="Start with `adaq run quick`. "
    "Exit status: 0 done, 1 some runs failed, 2 bad input, 130 interrupted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

Sweep = Annotated[
    str, typer.Argument(metavar="SWEEP", help="A TOML file, or a built-in name such as quick.")
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The results folder.  [default: results/NAME]")
]
Workers = Annotated[
    int | None,
    typer.Option(metavar="N", help="At most this many runs at once.  [default: one a core]"),
]
Address = Annotated[
    str | None,
    typer.Option(
        metavar="ADDR",
        help="Join this Ray cluster.  [default: $RAY_ADDRESS, or else a private local Ray]",
    ),
]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Count the work and estimate its cost; run nothing.")
]
Redo = Annotated[
    bool, typer.Option("--redo", help="Set aside what an edit has outdated, and run it again.")
]
StallSeconds = Annotated[
    float | None,
    typer.Option(metavar="S", help="Fail a run that makes no progress for this long."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of the table.")]
Name = Annotated[
    str | None,
    typer.Argument(metavar="[NAME]", help="A problem, an agent, a built-in sweep or module:Class."),
]


def _stdout_to_stderr() -> AbstractContextManager[object]:
    """Send what a user's module prints to standard error, so that it stays out of the results."""
    return redirect_stdout(sys.stderr)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"adaq {version('adaq')}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


@app.command()
def run(
    sweep: Sweep,
    out: Out = None,
    workers: Workers = None,
    address: Address = None,
    dry_run: DryRun = False,
    as_json: Json = False,
    memory_limit: Annotated[
        float | None,
        typer.Option(
            metavar="GIB", help="Fail a run that needs more.  [default: a worker's share]"
        ),
    ] = None,
    save_every: Annotated[
        float, typer.Option(metavar="SECONDS", help="How often a long run saves its state.")
    ] = 60.0,
    redo: Redo = False,
    prune: Annotated[
        bool, typer.Option("--prune", help="Set aside the runs that the sweep no longer asks for.")
    ] = False,
    until: Annotated[
        float | None,
        typer.Option(metavar="WIDTH", help="Add episodes or seeds until each exponent is ±WIDTH."),
    ] = None,
    max_minutes: Annotated[
        float | None, typer.Option(metavar="M", help="With --until: stop after this long.")
    ] = None,
    stall_seconds: StallSeconds = None,
    episodes: Annotated[
        list[str] | None,
        typer.Option(metavar="K", help="Use this budget, such as 2^26. Repeat it for several."),
    ] = None,
    seeds: Annotated[str | None, typer.Option(metavar="N", help="Use this many seeds.")] = None,
) -> None:
    """Run what the folder lacks, then print the exponents."""
    from sweeps.cli import show

    overrides: dict[str, Any] = {"episodes": episodes or None, "seeds": seeds}
    if dry_run:
        from sweeps.driver.forecast import print_forecast
        from sweeps.driver.options import checked_goal

        with _stdout_to_stderr():
            if checked_goal(until, max_minutes):
                print("What --until adds depends on the results, so it is not counted here.")
            prune = prune and not until
            forecast = sweeps.dry_run(sweep, out, workers, redo=redo, prune=prune, **overrides)
        show.print_json(forecast.to_json()) if as_json else print_forecast(forecast)
        return
    with _stdout_to_stderr():
        results = sweeps.run(
            sweep,
            out,
            workers,
            address,
            memory_limit=memory_limit,
            save_every=save_every,
            redo=redo,
            prune=prune,
            until=until,
            max_minutes=max_minutes,
            stall_seconds=stall_seconds,
            **overrides,
        )
    show.results(results, as_json)
    raise typer.Exit(FAILED if results.failed or results.unread else DONE)


@app.command()
def check(sweep: Sweep) -> None:
    """Try your own classes briefly, in plain Python and compiled."""
    from sweeps.checking import check_each
    from sweeps.cli import show

    with _stdout_to_stderr():
        found = list(check_each(sweep))
    show.checks(found)
    raise typer.Exit(BAD_INPUT if any(checked.faults for checked, _ in found) else DONE)


@app.command()
def status(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")],
    as_json: Json = False,
) -> None:
    """Count the runs that are done, running, failed and left."""
    from sweeps.cli import show
    from sweeps.folder_status import print_status

    found = sweeps.status(folder)
    show.print_json(found.to_json()) if as_json else print_status(found)


@app.command()
def analyze(
    source: Annotated[
        list[Path],
        typer.Argument(
            metavar="DIR...|FILE", help="Results folders, or your curves as CSV, Parquet or .npy."
        ),
    ],
    as_json: Json = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where the report goes.  [default: DIR, or FILE-report]"),
    ] = None,
    where: Annotated[
        str | None,
        typer.Option(
            metavar="TEST", help="Only the configurations that pass, as in 'horizon < 4'."
        ),
    ] = None,
    log_power: Annotated[
        float | None,
        typer.Option(
            metavar="P",
            help="Divide regret by (ln k)^P before the fit; 0 if it has no log factor.  "
            "[default: each agent's own]",
        ),
    ] = None,
    z: Annotated[
        float | None,
        typer.Option("--z", "--zooming-dim", metavar="Z", help="FILE: its zooming dimension."),
    ] = None,
    d: Annotated[
        float | None,
        typer.Option("--d", "--covering-dim", metavar="D", help="FILE: its covering dimension."),
    ] = None,
    seed_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="FILE: the column that names the run.")
    ] = None,
    episode_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="FILE: the column of episodes.")
    ] = None,
    regret_column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="FILE: the column of regret. Repeat it for each agent's."
        ),
    ] = None,
    group_column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="FILE: fit each value of this column apart. Repeat it for more; none pools all.",
        ),
    ] = None,
    problem_column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="FILE: a column that names the problem. Repeat it, or give none."
        ),
    ] = None,
    cumulative: Annotated[
        bool | None,
        typer.Option("--cumulative/--per-episode", help="FILE: what its regret column holds."),
    ] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, typer.Option(help="FILE: its decimal mark.")
    ] = None,
    episodes_across: Annotated[
        bool | None,
        typer.Option("--episodes-across/--episodes-down", help="FILE: which way its curves run."),
    ] = None,
    optimal_value: Annotated[
        float | None,
        typer.Option(metavar="V", help="FILE: it holds rewards, and an episode's best is V."),
    ] = None,
) -> None:
    """Say what was found, fit exponents, and write the report and its figures."""
    from sweeps.cli import show

    results = sweeps.analyze(
        source,
        out,
        where=where,
        z=z,
        d=d,
        seed_column=seed_column,
        episode_column=episode_column,
        regret_column=regret_column or None,
        group_columns=group_column or None,
        problem_columns=problem_column or None,
        cumulative=cumulative,
        decimal=decimal,
        episodes_across=episodes_across,
        optimal_value=optimal_value,
        log_power=log_power,
    )
    show.results(results, as_json)
    raise typer.Exit(FAILED if results.unread else DONE)


@app.command()
def zoom(sweep: Sweep, as_json: Json = False) -> None:
    """Measure each problem's zooming dimension and visited dimension."""
    from sweeps.cli import show

    with _stdout_to_stderr():
        measurements = sweeps.zoom(sweep)
    if as_json:
        show.print_json([measurement.to_json() for measurement in measurements])
    else:
        show.zooming(measurements)
    raise typer.Exit(FAILED if any(m.failed for m in measurements) else DONE)


@app.command()
def tune(
    sweep: Sweep,
    out: Out = None,
    workers: Workers = None,
    address: Address = None,
    as_json: Json = False,
    redo: Redo = False,
    stall_seconds: StallSeconds = None,
) -> None:
    """Search agent parameters, and check the winner on fresh seeds."""
    from sweeps.cli import show

    with _stdout_to_stderr():
        tuning = sweeps.tune(
            sweep, out, workers=workers, address=address, redo=redo, stall_seconds=stall_seconds
        )
    show.tuning(tuning, as_json)
    raise typer.Exit(FAILED if tuning.failed else DONE)


@app.command()
def reproduce(
    full: Annotated[bool, typer.Option("--full", help="The long version.")] = False,
    out: Out = None,
    workers: Workers = None,
    address: Address = None,
    dry_run: DryRun = False,
) -> None:
    """Test the paper, claim by claim."""
    from sweeps.reproduction import command

    raise typer.Exit(command(full, out, workers, address, dry_run))


@app.command(hidden=True)
def slurm(command: list[str]) -> None:
    """Inside a Slurm job, run COMMAND on a Ray cluster of the job's nodes. See `new slurm`."""
    from cluster import ClusterError
    from cluster.slurm import run_job

    try:
        status = run_job(command)
    except ClusterError as error:
        typer.echo(f"error: {error}", err=True)
        status = FAILED
    raise typer.Exit(status)


@app.command(name="list")
def list_entries(name: Name = None) -> None:
    """Show the problems, agents and built-in sweeps, or one in full."""
    from sweeps.cli import show

    if name is None:
        show.catalogue(sweeps.entries())
    else:
        for entry in sweeps.entries(name):
            show.entry(entry)


@app.command()
def new(name: Name = None) -> None:
    """Print a commented sweep file to start from, or with `slurm` a batch script."""
    with _stdout_to_stderr():
        text = sweeps.new(name)
    typer.echo(text.encode(), nl=False)  # TOML is UTF-8 in any locale.

"""The ``rereserve`` command. Each subcommand imports what it needs only when it runs."""

import atexit
import gc
import os
import sys
import warnings
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from rereserve import __version__
from rereserve.cli.flags import (
    ABOUT,
    MODEL,
    OUTPUT,
    RANGES,
    READING,
    RISK,
    SEARCH,
    Discount,
    Flags,
    Jobs,
    Json,
    RunFolder,
    Runs,
    RunsBeside,
    warn_of_repeats,
    with_groups,
)
from rereserve.errors import InputWarning, ReserveError, ReserveWarning
from rereserve.memory import lack_of_memory
from rereserve.tracking.store import TrackingWarning

File = Annotated[
    Path, typer.Argument(metavar="FILE", help="The triangle: CSV, workbook or Parquet.", show_default=False)
]

_OBJECTS_BETWEEN_COLLECTIONS = 500_000

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _version(asked: bool) -> None:
    if asked:
        print(f"rereserve {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Choose a non-life reserving method by replaying history, and keep the evidence.

    Exit codes: 0 done, 1 a verification or a segment failed, 2 bad input or usage.
    """


@app.command()
@with_groups(search=SEARCH, ranges=RANGES, reading=READING, about=ABOUT, output=OUTPUT)
def select(
    file: File,
    *,
    search: Flags,
    ranges: Flags,
    reading: Flags,
    about: Flags,
    output: Flags,
    by: Annotated[
        str | None, typer.Option(help="Select for every segment of these columns: line,company.")
    ] = None,
    pool: Annotated[
        str | None,
        typer.Option(help="With --by: segments alike in these columns learn from each other. Or: all."),
    ] = None,
    starter: Annotated[
        Path | None, typer.Option(help="Write a judgements file to start from, with what needs review.")
    ] = None,
    discount: Discount = None,
    whole_origins: Annotated[
        bool, typer.Option("--whole-origins", help="Book the accidents that are still to happen too.")
    ] = False,
    fx: Annotated[
        str | None, typer.Option(help="With --by: a file of currency,rate that converts the totals.")
    ] = None,
    risk: Annotated[bool, typer.Option(help="Measure the ranges and the bootstrap of the choice.")] = True,
    validate: Annotated[
        bool | None,
        typer.Option(
            help="Test selection out of sample. On, except for Optuna and rMSEP.", show_default=False
        ),
    ] = None,
    jobs: Jobs = -1,
    scheduler: Annotated[str | None, typer.Option(help="With --by: the address of a Dask scheduler.")] = None,
    runs: Runs = Path("runs"),
    as_json: Json = False,
) -> None:
    """Backtest every candidate, choose one, and write the evidence pack."""
    if by is None and scheduler is not None:
        raise ReserveError("A scheduler shares out the segments of a portfolio. Add --by, or leave it out.")
    if by is None and pool is not None:
        raise ReserveError("A pool is made of the segments of a portfolio. Add --by, or leave out --pool.")
    if by is None and fx is not None:
        raise ReserveError("One triangle is reserved in its own currency. Add --by, or leave out --fx.")
    if starter is not None and starter.exists():
        raise ReserveError(f"{starter} exists, and may hold your judgements. Give --starter a new name.")
    with _preparing_mlflow(runs, output):
        from rereserve.cli import selecting

        job = selecting.Job(
            file,
            reading,
            search,
            ranges,
            about,
            risk,
            validate,
            selecting.rates(discount),
            selecting.Output(runs, as_json, starter=starter, **output),
            whole_origins,
        )
        raise typer.Exit(
            selecting.one(job) if by is None else selecting.portfolio(job, by, pool, fx, jobs, scheduler)
        )


@app.command()
@with_groups(model=MODEL, reading=READING)
def fit(file: File, *, model: Flags, reading: Flags, as_json: Json = False) -> None:
    """Fit one method and print its reserve. Nothing is written."""
    from rereserve.cli import modelling

    modelling.fit(file, reading, model, as_json)


@app.command()
@with_groups(risk=RISK, ranges=RANGES, model=MODEL, reading=READING)
def risk(
    source: Annotated[Path, typer.Argument(metavar="FILE|RUN", help="A triangle, or a run's folder.")],
    *,
    risk: Flags,
    ranges: Flags,
    past_years: Annotated[
        int | None, typer.Option(help="For a portfolio: check the ranges of this many past years.")
    ] = None,
    model: Flags,
    reading: Flags,
    jobs: Jobs = -1,
    as_json: Json = False,
) -> None:
    """Give the ranges and the bootstrap of a run, or of a method (cl by default) on a file."""
    from rereserve.cli import modelling

    modelling.risk(source, reading, model, risk, ranges, past_years, jobs, as_json)


@app.command()
def verify(
    run: RunFolder,
    digest: Annotated[str | None, typer.Option(help="The digest noted when the run was made.")] = None,
    jobs: Jobs = -1,
    as_json: Json = False,
) -> None:
    """Check a run's digests, and recompute it from its stored input."""
    from rereserve.cli import reviewing

    raise typer.Exit(reviewing.verify(run, digest, jobs, as_json))


@app.command()
def compare(
    old_run: Annotated[Path, typer.Argument(help="The earlier run's folder.", show_default=False)],
    new_run: Annotated[Path, typer.Argument(help="The later run's folder.", show_default=False)],
    as_json: Json = False,
) -> None:
    """Explain the movement of the reserve between two runs."""
    from rereserve.cli import reviewing

    reviewing.compare(old_run, new_run, as_json)


@app.command()
@with_groups(model=MODEL, about=ABOUT, output=OUTPUT)
def book(
    run: RunFolder,
    *,
    judgements: Annotated[
        Path | None, typer.Option(help="A TOML file of judgements, each with its reason.")
    ] = None,
    reason: Annotated[
        str | None, typer.Option(help="Why, with --candidate or --method. It goes on the record.")
    ] = None,
    inherit: Annotated[
        bool, typer.Option("--inherit", help="Take the settings not named from the selection.")
    ] = False,
    discount: Discount = None,
    jobs: Jobs = -1,
    candidate: Annotated[int | None, typer.Option(help="The number of one of the run's candidates.")] = None,
    model: Flags,
    about: Flags,
    output: Flags,
    runs: RunsBeside = None,
    as_json: Json = False,
) -> None:
    """Book a file of judgements, another candidate or your own settings, as a new run."""
    with _preparing_mlflow(runs := runs or _beside(run), output):
        from rereserve.cli import selecting

        request = selecting.BookRequest(
            candidate, model, inherit, judgements, reason, selecting.rates(discount)
        )
        selecting.book(run, request, about, jobs, selecting.Output(runs, as_json, **output))


@app.command()
@with_groups(output=OUTPUT)
def segment(
    run: RunFolder,
    name: Annotated[str, typer.Argument(help="The segment's keys, such as ppauto,1767.", show_default=False)],
    *,
    output: Flags,
    runs: RunsBeside = None,
    as_json: Json = False,
) -> None:
    """Write the full evidence pack of one segment of a portfolio run."""
    with _preparing_mlflow(runs := runs or _beside(run), output):
        from rereserve.cli import selecting

        selecting.segment(run, name, selecting.Output(runs, as_json, **output))


@app.command()
def track(
    folders: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Run folders.", show_default=False)],
    all_candidates: Annotated[bool, typer.Option(help=OUTPUT["all_candidates"][1])] = False,
    runs: RunsBeside = None,
) -> None:
    """Log saved runs to MLflow, which fills a new or moved store again."""
    from rereserve.cli import reviewing

    reviewing.track(folders, runs, all_candidates)


@app.command()
def ui(runs: Runs = Path("runs"), port: Annotated[int, typer.Option(min=1, max=65535)] = 5000) -> None:
    """Serve MLflow's UI for the runs on 127.0.0.1, until interrupted."""
    from rereserve.cli import serving

    raise typer.Exit(serving.serve(runs, port))


def _beside(run: Path) -> Path:
    folder = run.resolve()
    return (folder.parent if folder.is_file() else folder).parent


def _preparing_mlflow(runs: Path, output: Flags) -> AbstractContextManager[None]:
    from rereserve.tracking.worker import preparing

    return preparing(runs) if output.get("mlflow", True) else nullcontext()


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    from rereserve.cli import terminal

    terminal.warn([str(message)])
    terminal.noticed += [str(message)] * isinstance(message, InputWarning)


def main() -> None:
    # The libraries make a million objects that live to the end. Searching them for garbage over and over, and
    # once more at exit, would take a sixth of a command's time.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    # Arrow's own allocator reserves a gigabyte of addresses, which counts against a cap such as `ulimit -v`.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    for stream in (sys.stdout, sys.stderr):
        # A Windows console or a pipe may lack some characters, which is no reason to stop.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        # The commands print these warnings themselves.
        with warnings.catch_warnings(action="ignore", category=ReserveWarning):
            warnings.simplefilter("always", TrackingWarning)
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = _show_warning
            warn_of_repeats(sys.argv[1:])
            app(prog_name="rereserve")
    except Exception as error:
        if not (message := str(error) if isinstance(error, ReserveError) else lack_of_memory(error)):
            raise
        # The traceback holds on to the arrays, and printing needs memory too.
        error.__traceback__ = None
        from rereserve.cli.terminal import alert

        alert(f"Error: {message}")
        sys.exit(2)
    finally:
        if terminal := sys.modules.get("rereserve.cli.terminal"):
            terminal.noticed.clear()

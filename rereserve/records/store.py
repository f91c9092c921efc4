"""Writing a record to its folder, and reading it back."""

import json
import os
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from rereserve.errors import RecordError
from rereserve.estimators.inputs import PAID
from rereserve.records.csv_tables import from_csv, matrix_to_csv, read_matrix, to_csv
from rereserve.records.folder import Folder, write_folder
from rereserve.records.migration import upgraded
from rereserve.records.record import AnyRun, PortfolioRun, Run, tables_of
from rereserve.records.schema import FORMAT, Data, NoReserve, PortfolioSummary, Source, Summary
from rereserve.triangle.limits import check_grid
from rereserve.triangle.notes import Notes
from rereserve.triangle.periods import Periods
from rereserve.triangle.triangle import PriorOrigins, Triangle, annotated, trimmed, with_measure

PathLike = str | os.PathLike[str]
#: The file of a correlation matrix, which stands for it in ``run.json`` and in the command.
CORRELATION_FILE = "correlation.csv"


@dataclass(frozen=True)
class InputCopies:
    """The input files as given, by their path within the record, and how they were read."""

    source: Source
    content: Mapping[str, bytes]


NO_INPUT_FILES = InputCopies(Source(), {})


def saved_at(run: Run | PortfolioRun) -> Path:
    if run.path is None:
        raise RecordError("This run has not been saved. Save it with save_run first.")
    return run.path


def store_run(run: AnyRun, runs: PathLike, documents: Mapping[str, bytes]) -> AnyRun:
    """Write ``run`` as a new folder under ``runs``, with the ``documents`` that present it."""
    folder = Path(runs) / run.summary.id
    return replace(run, path=folder, digest=write_folder(folder, {**run.inputs, **documents, **_files(run)}))


def _files(run: Run | PortfolioRun) -> dict[str, bytes]:
    stated, files = run.summary.model_dump(mode="json"), {}
    if run.summary.ranges and isinstance(matrix := run.summary.ranges.options.correlation, dict):
        stated["ranges"]["options"]["correlation"], files[CORRELATION_FILE] = (
            CORRELATION_FILE,
            matrix_to_csv(matrix),
        )
    files["run.json"] = (json.dumps(stated, indent=2, allow_nan=False) + "\n").encode()
    tables = {name: getattr(run, name) for name in tables_of(type(run))}
    files |= {
        f"{name}.csv": to_csv(table)
        for name, table in tables.items()
        if len(table) or name not in _optional(type(run))
    }
    if isinstance(run, Run):
        files["triangle.csv"] = to_csv(stored_cells(run.triangle))
        files |= {
            f"{PAID}/{name}": content for name, content in (_files(run.paid) if run.paid else {}).items()
        }
    return files


def _optional(kind: Any) -> set[str]:
    """Name the tables that a record leaves out where they are empty."""
    return {field.name for field in fields(kind) if field.default_factory is not MISSING}


def load_run(path: PathLike) -> Run | PortfolioRun:
    """Read a run's folder, wherever it has been moved to.

    Each file that is read is checked against its digest. :func:`verify_run` checks the others too, and
    recomputes the figures.
    """
    folder = Folder(path)
    check_format(folder)
    return _load(folder, "")


def _load(folder: Folder, within: str) -> Run | PortfolioRun:
    content = folder.read(f"{within}run.json")
    try:
        stated = json.loads(content)
        kind: Any = PortfolioRun if stated.get("kind") == "portfolio" else Run
        if (stated.get("ranges") or {}).get("options", {}).get("correlation") == CORRELATION_FILE:
            stated["ranges"]["options"]["correlation"] = read_matrix(folder.read(CORRELATION_FILE))
        names = [
            n for n in tables_of(kind) if n not in _optional(kind) or f"{within}{n}.csv" in folder.digests
        ]
        content = json.dumps(upgraded(stated)).encode()
        tables: dict[str, Any] = {
            n: from_csv(folder.read(f"{within}{n}.csv"), all_text=n == "keys") for n in names
        }
        if kind is PortfolioRun:
            portfolio = PortfolioSummary.model_validate_json(content)
            return PortfolioRun(portfolio, **tables, **_saved(folder, portfolio.source))
        summary = (NoReserve if within and not stated["models"] else Summary).model_validate_json(content)
        triangle = _triangle(from_csv(folder.read(f"{within}triangle.csv")), summary.data)
    except RecordError:
        raise
    except ValidationError as error:
        first = error.errors()[0]
        raise folder.damaged(f"run.json, {'.'.join(map(str, first['loc']))}: {first['msg']}.") from error
    except (ValueError, KeyError, IndexError, TypeError, AttributeError) as error:
        raise folder.damaged(f"its content cannot be read ({error}).") from error
    if triangle.digest() != summary.data.digest:
        raise folder.damaged("triangle.csv is not the data that run.json describes.")
    if summary.joint and not within:
        tables[PAID] = _load(folder, f"{PAID}/")
    return Run(
        summary, with_measure(triangle, summary.data.measure), **tables, **_saved(folder, summary.source)
    )


def _saved(folder: Folder, source: Source) -> dict[str, Any]:
    inputs = {file.stored: folder.read(file.stored) for file in source.files}
    return {"inputs": inputs, "path": folder.path, "digest": folder.digest}


def as_run(run: Run | PortfolioRun | PathLike) -> Run | PortfolioRun:
    return run if isinstance(run, Run | PortfolioRun) else load_run(run)


def check_format(folder: Folder) -> None:
    """Refuse a newer format. This comes before the digests, which that format may keep differently."""
    try:
        version = json.loads(folder.unchecked("run.json"))["format"]
    except (ValueError, KeyError, TypeError, RecursionError):
        return
    if isinstance(version, int) and version > FORMAT:
        raise RecordError(
            f"The record {folder.path} is in format {version}, newer than the format {FORMAT} that this "
            "version reads. Upgrade rereserve."
        )


def stored_cells(triangle: Triangle) -> pd.DataFrame:
    """Return the cells as read, then any later ones, which have their own exposure."""
    cells = triangle.to_frame().assign(hindsight=False)
    if triangle.hindsight is None:
        return cells
    whole = triangle.hindsight
    later = whole.diagonals[~np.isnan(whole.cumulative)] > triangle.last_diagonal
    return pd.concat([cells, whole.to_frame()[later].assign(hindsight=True)], ignore_index=True)


def _triangle(cells: pd.DataFrame, data: Data) -> Triangle:
    periods = Periods.from_dict(data.periods)

    def build(rows: pd.DataFrame, prior_origins: PriorOrigins | None) -> Triangle:
        index = {label: periods.origin_index(label) for label in rows["origin"].unique().tolist()}
        origins, ages = rows["origin"].map(index).to_numpy(), rows["development"].to_numpy() - 1
        check_grid(origins.max() + 1, ages.max() + 1)
        amounts, exposure = np.full((2, origins.max() + 1, ages.max() + 1), np.nan)
        amounts[origins, ages] = rows["loss"]
        exposure[origins, ages] = rows.get("exposure", np.nan)
        return trimmed(amounts, periods, exposure, prior_origins)

    hindsight = build(cells, None) if cells["hindsight"].any() else None
    return annotated(
        build(cells[~cells["hindsight"]], data.prior_origins),
        Notes(earning=data.earning, currency=data.currency),
        hindsight,
    )

"""Logging a saved record to MLflow.

The record's folder is the evidence. MLflow is an index to it, and can always be filled again.
"""

import os
import re
import warnings
from pathlib import Path

from rereserve.records.record import PortfolioRun, Run
from rereserve.records.store import PathLike, saved_at
from rereserve.tracking.client import Delivery, Receipt
from rereserve.tracking.entries import children, parent
from rereserve.tracking.store import STORE, TrackingError, TrackingWarning
from rereserve.tracking.worker import hand_over

__all__ = ["TrackingError", "log_run"]


def log_run(run: Run | PortfolioRun, runs: PathLike | None = None, all_candidates: bool = False) -> str:
    """Log a saved record, unless the store has it already, and return the parent's MLflow id."""
    folder = saved_at(run)
    home = Path(runs).resolve() if runs else folder.resolve().parent
    server = os.environ.get("MLFLOW_TRACKING_URI")
    try:
        entry = parent(run)
        entry.tags["children"] = "all" if all_candidates else "leaders"
        receipt = hand_over(
            Delivery(folder, entry, list(children(run, all_candidates)), home, server, run.summary.versions)
        )
    except Exception as error:
        receipt = Receipt(failure=f"{type(error).__name__}: {error}")
    for note in receipt.notes:
        warnings.warn(note, TrackingWarning, stacklevel=3)
    if receipt.failure:
        cause = f"MLflow at {server or home / STORE} did not take the run: {receipt.failure:.300}"
        raise TrackingError(
            f"{_without_secrets(cause)} The record is safe in {folder}; log it later with `rereserve track`."
        )
    return receipt.run_id


def _without_secrets(text: str) -> str:
    return re.sub(r"://\S*@", "://***@", " ".join(text.split()))

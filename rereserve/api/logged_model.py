"""A record as an MLflow model. Stored models name this module as their loader, so it must keep its name."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rereserve.api.inputs import stored_models
from rereserve.errors import DataError, RecordError
from rereserve.estimators.access import inputs_of
from rereserve.estimators.base import Reserver
from rereserve.records.faces import ledger_of, scope_of
from rereserve.records.ledger import rows_by_segment
from rereserve.records.record import PortfolioRun, Run
from rereserve.records.store import load_run
from rereserve.review.booking import booked_amounts
from rereserve.triangle.keys import Key, segment_name

_AMOUNTS = (
    "latest",
    "ibnr",
    "ultimate",
    "paid",
    "reported",
    "case",
    "unpaid",
    "expected_paid",
    "judgement",
    "unearned",
)


class BookedModel:
    """The estimators of a record, fitted again, with the amounts that judgement added.

    Attributes
    ----------
    run : Run or PortfolioRun
    estimators : dict
        By segment's key, which is ``()`` for one triangle. A failed segment has none.
    """

    def __init__(self, run: Run | PortfolioRun) -> None:
        self.run = run
        ledger, scope, models = ledger_of(run), scope_of(run), stored_models(run)
        self._by = list(scope.by) if scope.detail == "segment" else []
        keys, origins = [key[: len(self._by)] for key in ledger.keys], rows_by_segment(ledger.origins)
        self.estimators: Mapping[Key, Reserver] = {keys[number]: model for number, model in models.items()}
        self._booked = {
            keys[number]: _booked(model, pd.DataFrame(origins[number]), run.summary.id)
            for number, model in models.items()
        }

    def predict(self, model_input: pd.DataFrame, params: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Return the booked amounts of each row's ``origin``, in the segment that its other columns name.

        With a column ``development``, ``expected`` is the estimator's cumulative amount in that cell. It is of
        the whole origin. An amount added by judgement has no timing, and is not in it.
        """
        rows, needed = pd.DataFrame(model_input), [*self._by, "origin"]
        if missing := [name for name in needed if name not in rows]:
            raise DataError(f"predict needs the columns {', '.join(needed)}, and {missing[0]} is missing.")
        places: dict[Key, list[int]] = {}
        for place, key in enumerate(rows[self._by].astype(str).to_numpy().tolist()):
            places.setdefault(tuple(key), []).append(place)
        parts = [self._predict(key, rows.iloc[own]).set_axis(own) for key, own in places.items()]
        found = pd.concat(parts).sort_index() if parts else pd.DataFrame()
        return found.set_axis(rows.index)

    def _predict(self, key: Key, rows: pd.DataFrame) -> pd.DataFrame:
        if key not in self._booked:
            raise DataError(
                f"The run has no reserve for {segment_name(key)!r}. Name a segment as its segments.csv does."
            )
        booked, origins = self._booked[key], rows["origin"].astype(str)
        if unknown := sorted(set(origins) - set(booked.index)):
            raise DataError(
                f"The run has no origin {unknown[0]!r}. Give one from {booked.index[0]} to {booked.index[-1]}."
            )
        found = booked.loc[origins.tolist()]
        return found.assign(expected=self.estimators[key].predict(rows)) if "development" in rows else found


def _booked(model: Reserver, recorded: pd.DataFrame, record: str) -> pd.DataFrame:
    """Return the model's amounts by origin with the judgements', which must be what the record has."""
    present = inputs_of(model).losses.present
    unearned, added = np.zeros((2, len(present)))
    for name, amounts in (("unearned", unearned), ("judgement", added)):
        if name in recorded:
            amounts[present] = recorded[name].tail(present.sum())
    table = pd.DataFrame(booked_amounts(model, unearned, added))
    ultimates, kept = table["ultimate"].to_numpy(), recorded["ultimate"].to_numpy()
    if ultimates.shape != kept.shape or not np.allclose(
        ultimates, kept, rtol=0, atol=1e-8 * np.abs(kept).max()
    ):
        raise RecordError(
            f"This version of rereserve does not give the ultimates that {record} booked. `rereserve verify` says "
            "why. Load the model with the version in its requirements.txt."
        )
    return table[[name for name in _AMOUNTS if name in table]].set_axis(table["origin"].astype(str).tolist())


def _load_pyfunc(path: str) -> BookedModel:
    """MLflow's entry point."""
    return BookedModel(load_run(path))

"""Whether a segment of a stored record shows the cause of a fault that has since been corrected."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rereserve.constants import CONSTANTS
from rereserve.errors import DataError, ReserveError
from rereserve.estimators.base import Method
from rereserve.estimators.inputs import REPORTED, Inputs
from rereserve.estimators.methods import METHODS, Additive, ChainLadder
from rereserve.estimators.parameters import is_number, is_typed_apriori, of_one_measure
from rereserve.estimators.wording import given_names, is_default
from rereserve.kernel.averages import ROUNDING
from rereserve.kernel.losses import Floats
from rereserve.kernel.patterns import incremental_rates, link_ratios
from rereserve.kernel.tails import TailCurve
from rereserve.portfolio.segments import SegmentData
from rereserve.records.faces import keys_of, ledger_of
from rereserve.records.record import PortfolioRun, Run
from rereserve.records.schema import BOOKED, PREVIOUS
from rereserve.records.settings import plan_of, recorded_inputs
from rereserve.review.judgement_files import JudgementEntry, by_segment
from rereserve.review.layering import subjects
from rereserve.search_spaces.files import estimator_from_plain
from rereserve.search_spaces.grid import Grid
from rereserve.search_spaces.space import Space, given_models
from rereserve.selection.backtest import total_reserves
from rereserve.selection.batches import each
from rereserve.selection.outcome import BASELINES
from rereserve.selection.previous import Previous
from rereserve.selection.splitter import MIN_TRAINING
from rereserve.selection.views import FAILED
from rereserve.triangle.triangle import Triangle


@dataclass(frozen=True)
class Subject:
    """One segment of a stored record, and its data ``today``: as the input now reads, or why it does not."""

    run: Run | PortfolioRun
    row: Mapping[Any, Any]
    today: SegmentData

    @cached_property
    def inputs(self) -> Inputs:
        """The data that the figures are recomputed from."""
        constants = self.run.summary.settings.recipe.constants
        return recorded_inputs(self.run) if isinstance(self.run, Run) else self.today.inputs(constants)

    @cached_property
    def candidates(self) -> list[Space]:
        plan = plan_of(self.run.summary.settings)
        return plan.presets[plan.space](self.inputs) if isinstance(plan.space, str) else plan.space

    @cached_property
    def spaces(self) -> list[Space]:
        """The candidates, and the model that was booked."""
        return [*self.candidates, *([Space(self.model)] if self.model else [])]

    @cached_property
    def model(self) -> Method | None:
        """The one method whose risk was measured. A portfolio's blend does not name it."""
        if isinstance(self.run, Run):
            return self.run.summary.working.estimator()
        method = self.row.get("method")
        return estimator_from_plain(method, json.loads(self.row["params"])) if method in METHODS else None

    @property
    def reads_otherwise(self) -> bool:
        data = self.today.data
        return isinstance(self.run, Run) or self.row.get("digest") != (
            "" if isinstance(data, ReserveError) else data.digest()
        )

    @property
    def triangle(self) -> Triangle:
        """Today's reading, if it has the latest amounts that the record has."""
        triangle = self.today.inputs(CONSTANTS).triangle
        prior = triangle.prior_origins.latest if triangle.prior_origins else 0.0
        latest, stored = float(Inputs(triangle).losses.latest.sum()), self.row.get("latest", math.nan)
        if not (math.isnan(stored) or any(math.isclose(own, stored) for own in (latest, latest + prior))):
            raise DataError("The input has other amounts.")
        return triangle


def given_values(spaces: Iterable[Space], name: str) -> list[Any]:
    """Return every value that ``spaces`` give a parameter, but for its default."""
    given = [(space, space.searched.get(name, (space.fixed.get(name),))) for space in spaces]
    values = [(space, value) for space, own in given for value in (own if isinstance(own, tuple) else [own])]
    return [
        value for space, value in values if value is not None and not is_default(space.method, name, value)
    ]


def additive_spaces(spaces: Iterable[Space]) -> list[Space]:
    return [space for space in spaces if space.method is Additive]


def measured_spaces(subject: Subject) -> list[Space]:
    return [Space(subject.model)] if subject.model else subject.spaces


def has_tail(spaces: Iterable[Space]) -> bool:
    return any(tail != 1 for tail in given_values(spaces, "tail"))


def chosen_by(subject: Subject, *metrics: str) -> bool:
    return subject.run.summary.settings.metric in metrics


def by_mack(subject: Subject) -> bool:
    options = subject.run.summary.risk_options
    return options is not None and options.kind == "mack"


def hangs_on_rounding(subject: Subject) -> bool:
    """Whether figures that differ only by rounding can have decided a drop, a threshold or a tail curve."""
    losses, spaces = subject.inputs.losses, subject.spaces

    def nearly(values: Floats, others: Floats | float) -> bool:
        return bool(((values != others) & np.isclose(values, others, rtol=4 * ROUNDING, atol=0)).any())

    links, rates = (
        np.where(own.defined, own.values, np.nan) for own in (link_ratios(losses), incremental_rates(losses))
    )
    if given_values(spaces, "drop_high") or given_values(spaces, "drop_low"):
        ordered = [np.sort(own, axis=0) for own in (links, rates)]
        if any(nearly(own[1:], own[:-1]) for own in ordered):
            return True
    if any(
        nearly(links, limit)
        for name in ("min_ratio", "max_ratio")
        for limit in given_values(spaces, name)
        if is_number(limit)
    ):
        return True
    if not any(isinstance(tail, TailCurve) for tail in given_values(spaces, "tail")):
        return False
    cancelling = ((links > 1).any(axis=0) & (links < 1).any(axis=0)).any()
    factors = subject.inputs.plain_shares[1:] / subject.inputs.plain_shares[:-1]
    return bool(
        cancelling or np.isclose(factors[1:], factors[:-1], rtol=4 * ROUNDING, atol=0)[factors[1:] > 1].any()
    )


def lacks_ratios(subject: Subject) -> bool:
    """Whether some candidate or baseline has no ratio to use, today or at a valuation that validation repeats."""
    inputs, spaces = subject.inputs, subject.spaces
    grid = Grid([*BASELINES.spaces[:1], *(spaces if subject.run.summary.settings.search == "grid" else [])])
    cuts = [inputs.cut(diagonal) for diagonal in inputs.layout.observed[MIN_TRAINING:-1].tolist()] + [inputs]
    strict, lenient = (
        total_reserves(grid, [replace(cut, needs_ratio=needs) for cut in cuts]) for needs in (True, False)
    )
    return any(
        (np.isnan(one) != np.isnan(other)).any()
        for one, other in zip(strict, lenient, strict=True)
        if isinstance(one, np.ndarray) and isinstance(other, np.ndarray)
    )


def refused_with(subject: Subject, words: str) -> bool:
    return isinstance(subject.today.data, ReserveError) and words in str(subject.today.data)


def has_exposure_history(subject: Subject) -> bool:
    return any(
        own is not None and own.exposure_history is not None
        for own in (subject.triangle, subject.triangle.hindsight)
    )


def had_blank_names(subject: Subject) -> bool:
    run = subject.run
    blank = isinstance(run, PortfolioRun) and any("" in key for key in keys_of(run))
    return blank or (subject.row.get("digest") == "" and not isinstance(subject.today.data, ReserveError))


def is_untimed(subject: Subject) -> bool:
    paid = subject.inputs.paid
    if paid is None or subject.row["status"] != FAILED or subject.row["reason"].startswith("No view"):
        return False
    return isinstance(each(ChainLadder().fit, [paid])[0], ReserveError)


def _entries(subject: Subject) -> Sequence[JudgementEntry]:
    run = subject.run
    entries = by_segment([judged.entry for judged in run.summary.judgements], ledger_of(run).keys)
    return entries.get(subject.today.key if isinstance(run, PortfolioRun) else next(iter(entries), ()), ())


def _models(subject: Subject) -> list[Method]:
    """Return the models that came from last valuation or were booked whole."""
    found = []
    if isinstance(subject.run, Run):
        labels = [PREVIOUS, *([] if subject.run.summary.judgements else [BOOKED])]
        named = (subject.run.paid or subject.run).summary.models
        found += [
            model.as_backtested() for model in named if model.method in METHODS and model.label in labels
        ]
    elif text := subject.row.get("previous"):
        previous = Previous.from_json(text)
        found += [previous.model, *dict(previous.views).values()]
    return found


def has_typed_apriori_on_paid(subject: Subject) -> bool:
    if subject.inputs.paid is None:
        return False
    given = [getattr(model, "apriori", None) for model in _models(subject)]
    for space in subject.candidates:
        values = space.searched.get("apriori", (space.fixed.get("apriori"),))
        given += values if isinstance(values, tuple) else [values]
    given += [entry.set.get("apriori") for entry in _entries(subject) if entry.view != REPORTED]
    return any(value is not None and is_typed_apriori(value) for value in given)


def shares_typed_factors(subject: Subject) -> bool:
    return subject.inputs.paid is not None and bool(
        of_one_measure(given_names(*_models(subject), *given_models(subject.candidates)))
    )


def sets_a_table_again(subject: Subject) -> bool:
    given = given_names(*_models(subject), *given_models(subject.candidates))
    for entry in _entries(subject):
        if any(key is not None and name in given for name, key in subjects(entry.set)):
            return True
        given += entry.set
    return False

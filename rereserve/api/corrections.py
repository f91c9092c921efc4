"""The faults of earlier releases, as data: which records each can have reached, and which figures it may move.

The old behaviour is gone. A difference is put down to a correction only if the record predates it, the segment
shows the fault's cause, and the figure is one that it may move.
"""

import json
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from rereserve.constants import CONSTANTS
from rereserve.errors import DataError, ReserveError
from rereserve.estimators.base import Method
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.methods import METHODS, Additive, ChainLadder
from rereserve.estimators.parameters import is_number
from rereserve.estimators.wording import is_default
from rereserve.kernel.averages import ROUNDING
from rereserve.kernel.losses import Floats
from rereserve.kernel.patterns import incremental_rates, link_ratios
from rereserve.kernel.tails import TailCurve
from rereserve.portfolio.segments import SegmentData
from rereserve.records.differences import Difference
from rereserve.records.faces import keys_of, ledger_of
from rereserve.records.record import PortfolioRun, Run
from rereserve.records.settings import plan_of, recorded_inputs
from rereserve.search_spaces.files import estimator_from_plain
from rereserve.search_spaces.grid import Grid
from rereserve.search_spaces.space import Space
from rereserve.selection.backtest import total_reserves
from rereserve.selection.batches import each
from rereserve.selection.metrics import RISK_METRICS
from rereserve.selection.outcome import BASELINES
from rereserve.selection.splitter import MIN_TRAINING
from rereserve.selection.views import FAILED, blank_measures
from rereserve.triangle.keys import Key
from rereserve.triangle.triangle import Triangle

#: Regular expressions over figures such as "run.json: risk.rmsep". What the cells give by themselves never moves.
_RESULTS = r"(?!\w+\.csv: (latest|exposure|digest|later)$|run\.json: (data\.|held_out)).*"
_SIMULATED = (
    r"run\.json: (risk\.(?!best_estimate|options|origins\.\d+\.best_estimate).*|rmsep_.*|n_measured|risk)"
)
_SIMULATED += r"|decay_curve\.csv: rmsep.*|segments\.csv: rmsep|review\.csv: .*"
_TIMING = r"cash_flows\.csv: .*|run\.json: cash_flows\.discounted"
#: One triangle is recomputed from its stored cells, so that another reading excuses nothing but the cells.
CELLS = "triangle.csv: cells"
_ANYTHING = r".*"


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
    def spaces(self) -> list[Space]:
        """The candidates, and the model that was booked."""
        plan = plan_of(self.run.summary.settings)
        own = plan.presets[plan.space](self.inputs) if isinstance(plan.space, str) else plan.space
        return [*own, *([Space(self.model)] if self.model else [])]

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


class Correction(NamedTuple):
    """``release`` is the record format of the release that made the correction."""

    name: str
    release: int
    words: str
    applies: Callable[[Subject], bool]
    moves: str
    of_reading: bool = False


def _settings(spaces: Iterable[Space], name: str) -> list[Any]:
    """Return every value that ``spaces`` give a parameter, but for its default."""
    given = [(space, space.searched.get(name, (space.fixed.get(name),))) for space in spaces]
    values = [(space, value) for space, own in given for value in (own if isinstance(own, tuple) else [own])]
    return [
        value for space, value in values if value is not None and not is_default(space.method, name, value)
    ]


def _additive(spaces: Iterable[Space]) -> list[Space]:
    return [space for space in spaces if space.method is Additive]


def _measured(subject: Subject) -> list[Space]:
    return [Space(subject.model)] if subject.model else subject.spaces


def _has_tail(spaces: Iterable[Space]) -> bool:
    return any(tail != 1 for tail in _settings(spaces, "tail"))


def _chosen_by(subject: Subject, *metrics: str) -> bool:
    return subject.run.summary.settings.metric in metrics


def _by_mack(subject: Subject) -> bool:
    options = subject.run.summary.risk_options
    return options is not None and options.kind == "mack"


def _hangs_on_rounding(subject: Subject) -> bool:
    """Whether figures that differ only by rounding can have decided a drop, a threshold or a tail curve."""
    losses, spaces = subject.inputs.losses, subject.spaces

    def nearly(values: Floats, others: Floats | float) -> bool:
        return bool(((values != others) & np.isclose(values, others, rtol=4 * ROUNDING, atol=0)).any())

    links, rates = (
        np.where(own.defined, own.values, np.nan) for own in (link_ratios(losses), incremental_rates(losses))
    )
    if _settings(spaces, "drop_high") or _settings(spaces, "drop_low"):
        ordered = [np.sort(own, axis=0) for own in (links, rates)]
        if any(nearly(own[1:], own[:-1]) for own in ordered):
            return True
    if any(
        nearly(links, limit)
        for name in ("min_ratio", "max_ratio")
        for limit in _settings(spaces, name)
        if is_number(limit)
    ):
        return True
    if not any(isinstance(tail, TailCurve) for tail in _settings(spaces, "tail")):
        return False
    cancelling = ((links > 1).any(axis=0) & (links < 1).any(axis=0)).any()
    factors = subject.inputs.plain_shares[1:] / subject.inputs.plain_shares[:-1]
    return bool(
        cancelling or np.isclose(factors[1:], factors[:-1], rtol=4 * ROUNDING, atol=0)[factors[1:] > 1].any()
    )


def _lacks_ratios(subject: Subject) -> bool:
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


def _refused_with(subject: Subject, words: str) -> bool:
    return isinstance(subject.today.data, ReserveError) and words in str(subject.today.data)


def _has_exposure_history(subject: Subject) -> bool:
    return any(
        own is not None and own.exposure_history is not None
        for own in (subject.triangle, subject.triangle.hindsight)
    )


def _had_blank_names(subject: Subject) -> bool:
    run = subject.run
    blank = isinstance(run, PortfolioRun) and any("" in key for key in keys_of(run))
    return blank or (subject.row.get("digest") == "" and not isinstance(subject.today.data, ReserveError))


def _is_untimed(subject: Subject) -> bool:
    paid = subject.inputs.paid
    if paid is None or subject.row["status"] != FAILED or subject.row["reason"].startswith("No view"):
        return False
    return isinstance(each(ChainLadder().fit, [paid])[0], ReserveError)


CORRECTIONS = (
    Correction(
        "rounding",
        2,
        "An exponential tail, a dropped ratio or a threshold no longer depends on the unit of money.",
        _hangs_on_rounding,
        _RESULTS,
    ),
    Correction(
        "additive-mack",
        2,
        _ADDITIVE_MACK := "The Mack bootstrap of the additive method no longer overstates its error.",
        lambda own: _by_mack(own) and bool(_additive(_measured(own))),
        _SIMULATED,
    ),
    Correction(
        "additive-mack",
        2,
        _ADDITIVE_MACK,
        lambda own: (
            _chosen_by(own, "rmsep")
            and own.run.summary.settings.kind == "mack"
            and bool(_additive(own.spaces))
        ),
        _RESULTS,
    ),
    Correction(
        "additive-diagonal",
        2,
        "The additive method now also excludes a diagonal's first-age cell.",
        lambda own: bool(_settings(_additive(own.spaces), "exclude_diagonals")),
        _RESULTS,
    ),
    Correction(
        "additive-formula",
        2,
        _ADDITIVE_FORMULA := "The additive method now has a prediction error by formula.",
        lambda own: bool(_additive(_measured(own))),
        r"run\.json: risk\.closed_form",
    ),
    Correction(
        "additive-formula",
        2,
        _ADDITIVE_FORMULA,
        lambda own: _chosen_by(own, "rmsep_formula") and bool(_additive(own.spaces)),
        _RESULTS,
    ),
    Correction(
        "tail-risk",
        2,
        _TAIL_RISK := "Every bootstrap and formula now applies the tail to the outcome at the oldest age.",
        lambda own: _has_tail(_measured(own)),
        _SIMULATED,
    ),
    Correction(
        "tail-risk",
        2,
        _TAIL_RISK,
        lambda own: _chosen_by(own, *RISK_METRICS) and _has_tail(own.spaces),
        _RESULTS,
    ),
    Correction(
        "no-ratio",
        2,
        "A triangle with no usable link ratio is refused, where it was given an IBNR of 0.",
        _lacks_ratios,
        _RESULTS,
    ),
    Correction(
        "exposure-history",
        2,
        "Exposure that changes between valuations is kept as it was known at each of them.",
        _has_exposure_history,
        _ANYTHING,
        of_reading=True,
    ),
    Correction(
        "prior-origins",
        2,
        'A row such as "2015 & prior" is carried in the totals, where it used to stop its segment.',
        lambda own: own.triangle.prior_origins is not None,
        _ANYTHING,
        of_reading=True,
    ),
    Correction(
        "first-age",
        2,
        "A triangle starts at the first age that has amounts, and no empty age is put before it.",
        lambda own: own.triangle.periods.first_age > own.triangle.periods.development_months,
        _ANYTHING,
        of_reading=True,
    ),
    Correction(
        "running-totals",
        2,
        "Amounts that are running totals are refused under --layout transactions, not added up.",
        lambda own: _refused_with(own, "Summing running totals"),
        _ANYTHING,
        of_reading=True,
    ),
    Correction(
        "names-per-block",
        2,
        "A segment's or an origin's name that is given once holds for the rows below it.",
        _had_blank_names,
        _ANYTHING,
        of_reading=True,
    ),
    Correction(
        "several-tables",
        2,
        "Of several triangles on one sheet, one must be picked.",
        lambda own: (
            _refused_with(own, "holds several triangles")
            or "table" in dict(own.today.inputs(CONSTANTS).triangle.reading)
        ),
        _ANYTHING,
        of_reading=True,
    ),
    Correction(
        "paid-timing",
        3,
        "A segment whose paid losses give no pattern is reserved from its other views, where it used to fail.",
        _is_untimed,
        _RESULTS,
    ),
    Correction(
        "nothing-paid",
        3,
        "A measure that has never had a loss is left out beside one that has, where its 0 used to have weight.",
        lambda own: bool(blank_measures(own.inputs)),
        _RESULTS,
    ),
    Correction(
        "closed-book",
        3,
        "The cash flows of a segment whose cells stop early are dated from the portfolio's valuation.",
        lambda own: own.inputs.today > own.inputs.triangle.last_diagonal,
        _TIMING,
    ),
    Correction(
        "dropped-by-previous",
        3,
        "A segment is no longer dropped because last valuation's choice is later than its cells, or lacks its measure.",
        lambda own: own.row["status"] == FAILED and own.row["reason"].startswith("The previous choice"),
        _RESULTS,
    ),
)


def _predates(run: Run | PortfolioRun, correction: Correction) -> bool:
    """A record that was made from one of the first release has its cells, and from its pickle its arithmetic too."""
    summary = run.summary
    if summary.settings.recipe.presets == 1 and (summary.format < 3 or correction.of_reading):
        return True
    return summary.format < correction.release


def _applies(correction: Correction, subject: Subject) -> bool:
    if not _predates(subject.run, correction) or (correction.of_reading and not subject.reads_otherwise):
        return False
    try:
        return correction.applies(subject)
    except (ReserveError, KeyError):
        return False


def _covers(correction: Correction, difference: Difference, on_stored_cells: bool) -> bool:
    if on_stored_cells and correction.of_reading != (difference.figure == CELLS):
        return False
    return bool(re.fullmatch(correction.moves, difference.figure.removeprefix("paid/")))


def explained(
    run: Run | PortfolioRun, found: Sequence[Difference], today: Sequence[SegmentData]
) -> tuple[dict[Correction, list[Difference]], list[Difference]]:
    """Return the differences that each correction covers, and those that none does.

    A portfolio's total is covered by the corrections that cover a difference in one of its segments.
    """
    ledger, read, alone = ledger_of(run), {segment.key: segment for segment in today}, isinstance(run, Run)
    rows = dict(zip(ledger.keys, ledger.segments.to_dict("records"), strict=True))

    @cache
    def applying(key: Key) -> list[Correction]:
        segment = read.get(key) or SegmentData(key, DataError("The input has no such segment."))
        subject = Subject(run, rows.get(key, {}), segment)
        return [correction for correction in CORRECTIONS if _applies(correction, subject)]

    covered: dict[Correction, list[Difference]] = {}
    unexplained = set()
    for difference in sorted(found, key=lambda difference: difference.segment is None):
        key = ledger.keys[0] if alone else difference.segment
        candidates = list(covered) if key is None else applying(key)
        if not (own := [one for one in candidates if _covers(one, difference, alone)]):
            unexplained.add(difference)
        for correction in own:
            covered.setdefault(correction, []).append(difference)
    return {own: covered[own] for own in CORRECTIONS if own in covered}, [
        own for own in found if own in unexplained
    ]

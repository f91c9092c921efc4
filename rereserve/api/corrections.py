"""The faults of earlier releases, as data: which records each can have reached, and which figures it may move.

The old behaviour is gone. A difference is put down to a correction only if the record predates it, the segment
shows the fault's cause, and the figure is one that it may move.
"""

import re
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

from rereserve.api import causes, reading_causes
from rereserve.api.causes import Subject
from rereserve.constants import CONSTANTS
from rereserve.errors import DataError, ReserveError
from rereserve.portfolio.segments import SegmentData
from rereserve.records.differences import Difference
from rereserve.records.faces import ledger_of
from rereserve.records.payments import rates_of
from rereserve.records.record import PortfolioRun, Run
from rereserve.selection.metrics import RISK_METRICS
from rereserve.selection.views import blank_measures
from rereserve.triangle.keys import Key

#: Regular expressions over figures such as "run.json: risk.rmsep". What the cells or the user give never moves.
_GIVEN = r"data\.|held_out|valuation$|settings\.|(.*\.)?(\w*options\.|level$|confidence$)"
_RESULTS = rf"(?!\w+\.csv: (latest|exposure|digest|later)$|run\.json: ({_GIVEN})).*"
_SIMULATED = (
    r"run\.json: (risk\.(?!best_estimate|options|origins\.\d+\.best_estimate).*|rmsep_.*|n_measured|risk)"
)
_SIMULATED += r"|decay_curve\.csv: rmsep.*|segments\.csv: rmsep|review\.csv: .*"
_TIMING = r"cash_flows\.csv: .*|run\.json: cash_flows\.discounted"
#: One triangle is recomputed from its stored cells, so that another reading excuses nothing but the cells.
CELLS = "triangle.csv: cells"
_ANYTHING = r".*"
_INTERIM = "Year ends with a few valuations between them are read as such, and not as a triangle with gaps."


class Correction(NamedTuple):
    """``release`` is the record format of the release that made the correction.

    One ``of_totals`` moves a portfolio's totals without moving any segment.
    """

    name: str
    release: int
    words: str
    applies: Callable[[Subject], bool]
    moves: str
    of_reading: bool = False
    of_totals: bool = False


CORRECTIONS = (
    Correction(
        "rounding",
        2,
        "An exponential tail, a dropped ratio or a threshold no longer depends on the unit of money.",
        causes.hangs_on_rounding,
        _RESULTS,
    ),
    Correction(
        "additive-mack",
        2,
        _ADDITIVE_MACK := "The Mack bootstrap of the additive method no longer overstates its error.",
        lambda own: causes.by_mack(own) and bool(causes.additive_spaces(causes.measured_spaces(own))),
        _SIMULATED,
    ),
    Correction(
        "additive-mack",
        2,
        _ADDITIVE_MACK,
        lambda own: (
            causes.chosen_by(own, "rmsep")
            and own.run.summary.settings.kind == "mack"
            and bool(causes.additive_spaces(own.spaces))
        ),
        _RESULTS,
    ),
    Correction(
        "additive-diagonal",
        2,
        "The additive method now also excludes a diagonal's first-age cell.",
        lambda own: bool(causes.given_values(causes.additive_spaces(own.spaces), "exclude_diagonals")),
        _RESULTS,
    ),
    Correction(
        "additive-formula",
        2,
        _ADDITIVE_FORMULA := "The additive method now has a prediction error by formula.",
        lambda own: bool(causes.additive_spaces(causes.measured_spaces(own))),
        r"run\.json: risk\.closed_form",
    ),
    Correction(
        "additive-formula",
        2,
        _ADDITIVE_FORMULA,
        lambda own: causes.chosen_by(own, "rmsep_formula") and bool(causes.additive_spaces(own.spaces)),
        _RESULTS,
    ),
    Correction(
        "tail-risk",
        2,
        _TAIL_RISK := "Every bootstrap and formula now applies the tail to the outcome at the oldest age.",
        lambda own: causes.has_tail(causes.measured_spaces(own)),
        _SIMULATED,
    ),
    Correction(
        "tail-risk",
        2,
        _TAIL_RISK,
        lambda own: causes.chosen_by(own, *RISK_METRICS) and causes.has_tail(own.spaces),
        _RESULTS,
    ),
    Correction(
        "no-ratio",
        2,
        "A triangle with no usable link ratio is refused, where it was given an IBNR of 0.",
        causes.lacks_ratios,
        _RESULTS,
    ),
    Correction(
        "exposure-history",
        2,
        "Exposure that changes between valuations is kept as it was known at each of them.",
        causes.has_exposure_history,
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
        lambda own: causes.refused_with(own, "Summing running totals"),
        _ANYTHING,
        of_reading=True,
    ),
    Correction(
        "names-per-block",
        2,
        "A segment's or an origin's name that is given once holds for the rows below it.",
        causes.had_blank_names,
        _ANYTHING,
        of_reading=True,
    ),
    Correction(
        "several-tables",
        2,
        "Of several triangles on one sheet, one must be picked.",
        lambda own: (
            causes.refused_with(own, "holds several triangles")
            or "table" in dict(own.today.inputs(CONSTANTS).triangle.reading)
        ),
        _ANYTHING,
        of_reading=True,
    ),
    Correction(
        "paid-timing",
        3,
        "A segment whose paid losses give no pattern is reserved from its other views, where it used to fail.",
        causes.is_untimed,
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
        lambda own: own.inputs.months_closed > 0,
        _TIMING,
    ),
    Correction(
        "dropped-by-previous",
        3,
        "A segment is no longer dropped because last valuation's choice is later than its cells, or lacks its measure.",
        lambda own: "The previous choice" in own.row["reason"],
        _RESULTS,
    ),
    Correction(
        "typed-apriori",
        3,
        "On both measures a typed a-priori is the ultimate, where the paid view used to add the case reserve to it.",
        causes.has_typed_apriori_on_paid,
        _RESULTS,
    ),
    Correction(
        "factors-of-one-measure",
        3,
        "A space's typed factors or pattern go to the reported view alone, where they used to go to paid as well.",
        causes.shares_typed_factors,
        _RESULTS,
    ),
    Correction(
        "entries-add-up",
        3,
        "A judgement's settings by age, origin or cell add to the earlier ones, which they used to erase.",
        causes.sets_a_table_again,
        _RESULTS,
    ),
    Correction(
        "loss-ratios",
        3,
        "Loss ratios are multiplied by their premium, where they used to be added up as money.",
        reading_causes.holds_loss_ratios,
        _ANYTHING,
        of_reading=True,
    ),
    Correction(
        "valuation-date",
        3,
        "A valuation date that every row has dates the last diagonal, where it used to be ignored.",
        reading_causes.has_one_valuation_date,
        _ANYTHING,
        of_reading=True,
    ),
    Correction(
        "premium-rows",
        3,
        "Rows of premium beside rows of losses are the exposure, where they used to be dropped.",
        reading_causes.has_premium_in_rows,
        _ANYTHING,
        of_reading=True,
    ),
    Correction(
        "uncalculated-formulas",
        3,
        "A formula that was never calculated is refused, where its stored 0 used to be read.",
        reading_causes.has_uncalculated_formula,
        _ANYTHING,
        of_reading=True,
    ),
    Correction(
        "added-views",
        3,
        "Gross and net, or measures that overlap, are refused under --add-up.",
        reading_causes.adds_up_views,
        _ANYTHING,
        of_reading=True,
    ),
    Correction(
        "earned-premium",
        3,
        "Premium that is earned to date is grossed up to the whole origin's, for which it used to be taken.",
        reading_causes.has_premium_to_date,
        _ANYTHING,
        of_reading=True,
    ),
    Correction(
        "interim-valuations",
        3,
        _INTERIM,
        reading_causes.has_interim_valuations,
        _ANYTHING,
        of_reading=True,
    ),
    Correction(
        "interim-valuations",
        3,
        _INTERIM,
        lambda own: own.inputs.year_ends is not None,
        rf"{_RESULTS}|run\.json: held_out",
    ),
    Correction(
        "added-currencies",
        3,
        "Amounts in several currencies are refused as one triangle, where they used to be added up.",
        reading_causes.adds_up_currencies,
        _ANYTHING,
        of_reading=True,
    ),
    Correction(
        "discounted-margin",
        3,
        "The cost-of-capital margin is discounted like the cash flows, where it used to stay at 0%.",
        lambda own: rates_of(own.run.summary) is not None,
        r"run\.json: (risk|ranges)\.(options\.discount_rate|cost_of_capital_margin)",
        of_totals=True,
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
        of_totals = [one for one in applying(ledger.keys[0]) if one.of_totals]
        candidates = (
            [*covered, *(one for one in of_totals if one not in covered)] if key is None else applying(key)
        )
        if not (own := [one for one in candidates if _covers(one, difference, alone)]):
            unexplained.add(difference)
        for correction in own:
            covered.setdefault(correction, []).append(difference)
    return {own: covered[own] for own in CORRECTIONS if own in covered}, [
        own for own in found if own in unexplained
    ]

"""What ``run.json`` holds.

Stored records must open in every later release. Add fields only with defaults; any other change needs a
new ``FORMAT`` and a migration.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, SerializerFunctionWrapHandler, field_serializer

from rereserve.estimators.base import Method
from rereserve.estimators.parameters import CapeCodMultiple, EstimatedRatio
from rereserve.ranges.figures import Ranges
from rereserve.review.judgement_files import OF_STANDING, JudgementEntry
from rereserve.search_spaces.files import estimator_from_plain
from rereserve.selection.recipe import Recipe
from rereserve.selection.unseen import Unseen
from rereserve.triangle.notes import Earning
from rereserve.triangle.triangle import PriorOrigins
from rereserve.uncertainty.diagnostics import MackTest
from rereserve.uncertainty.risk import Risk, RiskOptions

FORMAT = 3
BOOKED, SELECTED_MODEL, NEAREST = "Booked", "Selected", "Nearest single model"
LOWEST, BACKTEST_CHOICE = "Lowest score", "Backtest's choice"
FRESH, PREVIOUS, JOINT = "Fresh choice", "Previous model", "Paid and reported"

Label = int | str


class RecordSection(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        # A field that was added after the record was pickled takes its default.
        added = {name: own.default for name, own in type(self).model_fields.items() if not own.is_required()}
        super().__setstate__(state | {"__dict__": added | state["__dict__"]})


class About(RecordSection):
    """What the preparer says of the run. None is shown as "not stated"."""

    purpose: str | None = None
    basis: Literal["gross", "net"] | None = None
    currency: str | None = None
    preparer: str | None = None


class InputFile(RecordSection):
    """A file as given: its own ``name``, and the path of its copy within the record."""

    role: Literal["losses", "exposure", "paid", "reported", "case"]
    name: str
    stored: str
    sha256: str


class Source(RecordSection):
    """Where the data came from. A triangle passed from Python has no ``files``."""

    files: tuple[InputFile, ...] = ()
    options: dict[str, str | int | bool] = {}
    #: The column and value of each key, if the data is one segment of the file.
    segment: dict[str, str] = {}
    #: The exchange rates: by currency, the units of the reporting currency for one unit of it.
    fx: dict[str, float] = {}


class Data(RecordSection):
    """The triangle as read. ``digest`` covers its cells up to the valuation, its exposure and its periods."""

    digest: str
    periods: dict[str, int | str]
    valuation: Label
    hindsight_to: Label | None
    reading: tuple[tuple[str, str], ...]
    warnings: tuple[str, ...]
    prior_origins: PriorOrigins | None = None
    measure: str | None = None
    #: The valuation of the whole book, if the triangle is a segment whose cells stop before it.
    book_valuation: Label | None = None
    earning: Earning = Earning()
    currency: str | None = None


class Settings(RecordSection):
    """The parameters of the search. ``preset`` names the preset that ``spaces`` were built from, if any."""

    preset: str | None
    spaces: tuple[dict[str, Any], ...]
    metric: str
    rule: str
    search: str
    n_splits: int | None
    weighted: bool
    alpha: float
    bias_penalty: float
    recency: float
    seed: int
    n_trials: int
    sampler: str | None
    timeout: float | None
    pareto: bool
    n_sims: int
    kind: str
    recipe: Recipe
    horizon: int = 1
    view_weights: dict[str, float] | None = None
    #: A record that does not say is of a release which took nothing unearned off.
    whole_origins: bool = True


class Model(RecordSection):
    """A model and its results. ``method`` is ``"blend"`` for a blend; what could not be had is None.

    With ``apriori_multiple``, the a-priori in ``params`` is that multiple of today's Cape Cod loss ratio, and
    the backtest took the same multiple at each cut.
    """

    label: str
    description: str
    method: str
    params: dict[str, Any]
    candidate: int | None
    score: float | None
    ave: float | None
    cdr: float | None
    matched_cdr: float | None
    ibnr: float | None
    ultimate: float | None
    hindsight_rmse: float | None
    status: str
    apriori_multiple: float | None = None
    #: What has been taken off ``ibnr`` and ``ultimate``.
    unearned: float = 0.0

    def estimator(self) -> Method:
        """Return the model, unfitted."""
        return booked_model(self.method, self.params, self.apriori_multiple)

    def as_backtested(self) -> Method:
        return backtested_model(self.method, self.params, self.apriori_multiple)


def booked_model(method: str, params: Mapping[str, Any], multiple: float | None) -> Method:
    model = estimator_from_plain(method, params)
    return (
        model if multiple is None else model.set_params(apriori=EstimatedRatio(params["apriori"], multiple))
    )


def backtested_model(method: str, params: Mapping[str, Any], multiple: float | None) -> Method:
    model = estimator_from_plain(method, params)
    return model if multiple is None else model.set_params(apriori=CapeCodMultiple(multiple))


class PreviousChoice(RecordSection):
    """Last valuation's model as it was given, whether it was ``kept``, and the ``reason`` in words."""

    kept: bool
    reason: str
    fresh_ibnr: float
    method: str
    params: dict[str, Any]
    valuation: Label | None
    run: str | None


class PreviousPortfolio(RecordSection):
    """The portfolio whose choices were carried forward, and how they fared. ``digest`` covers those choices."""

    run: str | None
    digest: str
    n_kept: int = 0
    n_changed: int = 0
    fresh_ibnr: float = 0.0


class Validated(RecordSection):
    """The outcome of nested validation. ``scores`` and ``ave`` are means by strategy."""

    verdict: str
    helped: bool | None
    n_cuts: int
    n_changes: int
    scores: dict[str, float]
    ave: dict[str, float]


class Judgement(RecordSection):
    """Why another model was booked, the record it departs from, and the change from that record's model."""

    reason: str
    parent: str
    parent_digest: str
    score_change: float | None
    ibnr_change: float
    #: Whether a whole joint model was booked, rather than one method for the reported view.
    all_views: bool = False


class AppliedJudgement(RecordSection):
    """An entry of a judgements file, what it does in words, and its ``effect`` on the total ultimate."""

    entry: JudgementEntry
    description: str
    effect: float

    @field_serializer("entry", mode="wrap")
    def _as_released(self, entry: JudgementEntry, plain: SerializerFunctionWrapHandler) -> dict[str, Any]:
        # An entry that has nothing to do with standing is written as earlier releases wrote it.
        return {name: value for name, value in plain(entry).items() if value or name not in OF_STANDING}


def applied(entries: Sequence[JudgementEntry], effects: Mapping[int, float]) -> tuple[AppliedJudgement, ...]:
    return tuple(AppliedJudgement(entry=e, description=e.words(), effect=effects[e.number]) for e in entries)


class JointViews(RecordSection):
    """Each view's ``weights`` and total ``ultimates``, and what the reported view's own record would state.

    ``paid_share`` is the oldest origin's ratio of paid to reported, as the views use it without case development.
    """

    weights: dict[str, float]
    ultimates: dict[str, float]
    paid_share: float
    case_params: dict[str, Any] | None
    reported_range: tuple[float, float] | None
    reported_warnings: tuple[str, ...]


class Movement(RecordSection):
    """The ``steps`` from the booked figures of the ``run`` at an earlier ``valuation`` to this one's.

    Each has its ``step``, ``ibnr`` and ``ultimate``, and on both measures ``unpaid``. The record's table
    ``movement`` has the same by origin, or for a portfolio by segment.
    """

    run: str
    valuation: Label | None
    steps: tuple[dict[str, Any], ...]
    warnings: tuple[str, ...]


class CashFlows(RecordSection):
    """The total of the expected payments, their ``timing`` in words, and their present value if one was asked for.

    That is at a flat ``rate``, or on a ``curve`` of terms in years and spot rates.
    """

    undiscounted: float
    timing: str
    discounted: float | None = None
    rate: float | None = None
    curve: tuple[tuple[float, float], ...] = ()
    #: Whether the ranges' ``discount_rate`` was taken from these rates, as none was given.
    discounts_margin: bool = False

    @property
    def rates(self) -> float | dict[float, float] | None:
        return dict(self.curve) or self.rate


class PoolUsed(RecordSection):
    """The pool of a segment, and the ``columns`` that made it."""

    name: str
    n_segments: int
    columns: tuple[str, ...]


class Header(RecordSection):
    """What every record states. ``command`` reproduces it from within its folder.

    ``measure`` is "paid", "reported", "both", or None if that is not known. With both, the latest amount is the
    reported one, and there are totals of paid, case, unpaid and so on. Every total is the booked one, and
    ``selected_ultimate`` and the effects of the ``judgements`` add up to it. ``earlier_judgements`` are those of the
    previous run, to be renewed or dropped. ``ranges`` are the calibrated ones, around the booked total.
    ``cash_flows`` need paid losses. ``unearned`` is what the models expect of accidents after the valuation, and is in
    no other total.
    """

    format: int = FORMAT
    id: str
    created: str
    command: tuple[str, ...]
    versions: dict[str, str]
    about: About
    source: Source
    settings: Settings
    warnings: tuple[str, ...]
    measure: str | None = None
    paid: float | None = None
    reported: float | None = None
    case: float | None = None
    unpaid: float | None = None
    expected_paid: float | None = None
    unearned: float = 0.0
    judgement: Judgement | None = None
    judgements: tuple[AppliedJudgement, ...] = ()
    selected_ultimate: float | None = None
    earlier_judgements: tuple[AppliedJudgement, ...] = ()
    #: The standing entries that the selection took over from the previous run, before a booking dropped any.
    carried_judgements: tuple[JudgementEntry, ...] = ()
    movement: Movement | None = None
    ranges: Ranges | None = None
    cash_flows: CashFlows | None = None


class Summary(Header):
    """The ``run.json`` of one triangle.

    ``models`` starts with the one that carries the reserve: "Booked" after a judgement, else "Selected".
    ``risk`` and the tables of factors and ratios are those of :attr:`working`. ``omitted`` gives the reason
    for a missing "risk", "validation", "backtest" or "model". ``tried`` lists the candidates of an Optuna search,
    and ``unseen`` the settings of the choice that the backtest cannot see. On both measures, ``models`` starts with
    "Paid and reported", and all that is not a total or under ``joint`` is of the reported view.
    """

    kind: Literal["selection"] = "selection"
    data: Data
    held_out: tuple[Label, ...]
    n_candidates: int
    n_failed: int
    n_tied: int
    latest: float
    ibnr: float
    ultimate: float
    ibnr_range: tuple[float, float]
    models: tuple[Model, ...]
    validation: Validated | None
    risk_options: RiskOptions | None
    risk: Risk | None
    mack_tests: tuple[MackTest, ...]
    omitted: dict[str, str]
    importances: dict[str, float]
    tried: tuple[dict[str, Any], ...]
    previous: PreviousChoice | None = None
    unseen: tuple[Unseen, ...] = ()
    joint: JointViews | None = None
    pool: PoolUsed | None = None
    #: The amount that each of the ``warnings`` bears on, where that can be said.
    stakes: dict[str, float] = {}
    #: Those of the ``warnings`` that are of the search, and that a booking therefore keeps.
    cautions: tuple[str, ...] = ()

    @property
    def working(self) -> Model:
        """The model that carries the reserve; for a blend, the single candidate nearest to it."""
        carrying = self.models[self.joint is not None]
        return next(m for m in self.models if m.label == NEAREST) if carrying.method == "blend" else carrying


class NoReserve(Summary):
    """The ``run.json`` of one of two measures that has no model. ``omitted`` gives the reason."""

    ibnr: None  # type: ignore[assignment]
    ultimate: None  # type: ignore[assignment]
    ibnr_range: None  # type: ignore[assignment]


class PortfolioSummary(Header):
    """The ``run.json`` of a portfolio. Totals leave out the failed segments.

    ``omitted_latest`` is the latest amount of the failed segments, or None if one is unreadable. The two rMSEP totals
    cover the ``n_measured`` segments with a risk figure, and assume no correlation and full correlation.
    """

    kind: Literal["portfolio"] = "portfolio"
    by: tuple[str, ...]
    valuation: Label | None
    reading: tuple[tuple[str, str], ...]
    validated: bool
    risk_options: RiskOptions | None
    n_segments: int
    n_selected: int
    n_fallback: int
    n_failed: int
    latest: float
    ibnr: float
    ultimate: float
    omitted_latest: float | None
    n_measured: int
    rmsep_independent: float | None
    rmsep_correlated: float | None
    previous: PreviousPortfolio | None = None
    #: The columns whose segments are pooled; empty for one pool of them all.
    pool: tuple[str, ...] | None = None
    n_pooled: int = 0


AnySummary = Summary | PortfolioSummary

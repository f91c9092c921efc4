"""The run record, format 2: what ``run.json`` holds, and the tables beside it.

Stored records must open in every later release. Add fields only with defaults; any other change needs a
new ``FORMAT`` and a migration.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from pydantic import BaseModel, ConfigDict

from rereserve.estimators.base import Method
from rereserve.estimators.inputs import PAID, REPORTED
from rereserve.estimators.parameters import CapeCodMultiple
from rereserve.portfolio.results import BOTH_AMOUNTS
from rereserve.ranges.figures import Ranges
from rereserve.review.judgement_files import JudgementEntry
from rereserve.search_spaces.files import estimator_from_plain
from rereserve.selection.previous import Previous
from rereserve.selection.recipe import Recipe
from rereserve.selection.unseen import Unseen
from rereserve.triangle.triangle import PriorOrigins, Triangle
from rereserve.uncertainty.diagnostics import MackTest
from rereserve.uncertainty.risk import Risk, RiskOptions

FORMAT = 2
BOOKED, SELECTED, NEAREST = "Booked", "Selected", "Nearest single model"
LOWEST, BACKTEST_CHOICE = "Lowest score", "Backtest's choice"
FRESH, PREVIOUS, JOINT = "Fresh choice", "Previous model", "Paid and reported"

Label = int | str


class RecordSection(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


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

    def estimator(self) -> Method:
        """Return the model, unfitted."""
        return estimator_from_plain(self.method, self.params)

    def as_backtested(self) -> Method:
        return backtested_model(self.method, self.params, self.apriori_multiple)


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
    reported_range: tuple[float, float]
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
    ``cash_flows`` need paid losses.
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
    judgement: Judgement | None = None
    judgements: tuple[AppliedJudgement, ...] = ()
    selected_ultimate: float | None = None
    earlier_judgements: tuple[AppliedJudgement, ...] = ()
    movement: Movement | None = None
    ranges: Ranges | None = None
    cash_flows: CashFlows | None = None


class Summary(Header):
    """The ``run.json`` of one triangle.

    ``models`` starts with the one that carries the reserve: "Booked" after a judgement, else "Selected".
    ``risk`` and the tables of factors and ratios are those of :attr:`working`. ``omitted`` gives the reason
    for a missing "risk" or "validation". ``tried`` lists the candidates of an Optuna search, and ``unseen``
    the settings of the choice that the backtest cannot see. On both measures, ``models`` starts with "Paid and
    reported", and all that is not a total or under ``joint`` is of the reported view.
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

    @property
    def working(self) -> Model:
        """The model that carries the reserve; for a blend, the single candidate nearest to it."""
        carrying = self.models[self.joint is not None]
        return next(m for m in self.models if m.label == NEAREST) if carrying.method == "blend" else carrying


@dataclass(frozen=True)
class Run:
    """The record of a selection on one triangle. A table that does not apply is empty.

    Attributes
    ----------
    summary : Summary
        The content of ``run.json``.
    triangle : Triangle
        The data as read, with any later cells as its hindsight.
    candidates : DataFrame
        ``ReserveSearch.results_``, with ``candidate`` as a column and lists and tails as JSON text.
    diagonal_scores : DataFrame
        ``candidate``, then a column for each held-out valuation.
    origins : DataFrame
        By ``model`` label and ``origin``: latest, ibnr, ultimate, exposure, loss_ratio, prior, developed, and
        ``later``, the file's last cumulative where there is hindsight.
    backtest : DataFrame
        By ``model``, ``cut`` and ``origin``: valuation, actual, expected, ave, cdr, matched_cdr.
    model_scores : DataFrame
        By ``model`` and held-out ``valuation``: the backtest's ``score``.
    factors : DataFrame
        By ``development``: ldf (the tail, at the last age), cdf, developed.
    ratios : DataFrame
        By ``origin`` and ``development``: ``ratio`` (blank if undefined) and its ``weight``, 0 if left out. They
        are link ratios from that development, or for the additive method the increment over exposure at it.
    validation : DataFrame
        ``Validation.table``.
    decay_curve : DataFrame
        By ``decay``, for the Cape Cod with the working model's development settings: ibnr, ave, cdr,
        matched_cdr, rmsep, rmsep_se.
    trials : DataFrame
        By Optuna ``trial``: candidate, score.
    inputs : mapping
        The content of the input files, by their path within the record.
    path : Path or None
        The folder, once the record is saved.
    digest : str or None
        The SHA-256 of its ``SHA256SUMS``, which stands for every file in it.
    tried : DataFrame
        By past ``valuation``: each ``space`` (JSON) that Optuna proposed there in nested validation.
    paid : Run or None
        On both measures, the record of the paid view, which is kept in the folder ``paid``. The first model's rows
        of ``origins`` then also have paid, reported, case, unpaid, expected_paid and each view's ultimate.
        After judgements they have ``judgement``, the booked ultimate less the model's.
    pool, credibility : DataFrame
        For a segment of a pool: the pool's ``rate`` and the segment's ``constant`` by ``kind``, valuation ``month``
        and ``development``; and today's table as in :class:`PortfolioRun`.
    ranges : DataFrame
        The calibrated ranges by ``origin``, as in :meth:`RangeDraws.by_origin`.
    cash_flows : DataFrame
        By ``origin`` and future ``period``: the ``years`` to it, the ``amount`` to be paid, and that ``discounted``.
    """

    summary: Summary
    triangle: Triangle
    candidates: pd.DataFrame = field(repr=False)
    diagonal_scores: pd.DataFrame = field(repr=False)
    origins: pd.DataFrame = field(repr=False)
    backtest: pd.DataFrame = field(repr=False)
    model_scores: pd.DataFrame = field(repr=False)
    factors: pd.DataFrame = field(repr=False)
    ratios: pd.DataFrame = field(repr=False)
    validation: pd.DataFrame = field(repr=False)
    decay_curve: pd.DataFrame = field(repr=False)
    trials: pd.DataFrame = field(repr=False)
    inputs: Mapping[str, bytes] = field(default_factory=dict, repr=False)
    path: Path | None = None
    digest: str | None = None
    tried: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    pool: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    credibility: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    movement: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    paid: "Run | None" = field(default=None, repr=False)
    ranges: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    cash_flows: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)

    @property
    def views(self) -> "dict[str, Run]":
        """On both measures, the record of each by itself, the reported first; otherwise nothing."""
        summary = self.summary
        if summary.joint is None or self.paid is None:
            return {}
        models, joint = summary.models[1:], summary.joint
        own: dict[str, Any] = {
            "models": models,
            "ibnr": models[0].ibnr,
            "ultimate": models[0].ultimate,
            "measure": REPORTED,
        }
        own |= {"ibnr_range": joint.reported_range, "warnings": joint.reported_warnings, "judgements": ()}
        own |= dict.fromkeys(
            ("joint", "movement", "ranges", "cash_flows", "judgement", "selected_ultimate", *BOTH_AMOUNTS)
        )
        origins = self.origins[self.origins["model"] != JOINT][self.paid.origins.columns].reset_index(
            drop=True
        )
        tables: dict[str, Any] = {"origins": origins, "ranges": pd.DataFrame(), "cash_flows": pd.DataFrame()}
        return {
            REPORTED: replace(self, summary=summary.model_copy(update=own), paid=None, **tables),
            PAID: self.paid,
        }

    @property
    def booked_origins(self) -> pd.DataFrame:
        """The rows of ``origins`` that carry the reserve."""
        return self.origins[self.origins["model"] == self.summary.models[0].label].drop(columns="model")

    def _as_previous(self, selected: bool = False) -> Previous:
        # The entries of a judgements file are renewed or dropped one by one, so they do not carry over.
        summary, selected = self.summary, selected or bool(self.summary.judgements)
        views = tuple((name, view._as_previous(selected).model) for name, view in self.views.items())
        model = (
            next(m for m in summary.models if m.label in (SELECTED, NEAREST) and m.method != "blend")
            if selected
            else summary.working
        )
        made = summary.data.valuation, summary.id if self.path else None, None if views else summary.measure
        return Previous(model.as_backtested(), *made, views, self)

    def __repr__(self) -> str:
        return f"<Run {self.summary.id}: {self.summary.models[0].description}; IBNR {self.summary.ibnr:,.0f}>"

    def _repr_html_(self) -> str:
        return _as_html(self)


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


@dataclass(frozen=True)
class PortfolioRun:
    """The record of a selection for every segment of a file.

    Attributes
    ----------
    summary : PortfolioSummary
    keys : DataFrame
        Each segment's values of the ``by`` columns, as text. Row ``n`` is segment number ``n``.
    segments : DataFrame
        By ``segment`` number: ``name``; ``status`` ("selected", "fallback" or "failed") and its ``reason``;
        method, params (JSON), description; latest, ibnr, ultimate, exposure; ibnr_low and ibnr_high, over the
        candidates that cannot be told apart; score; cl_ibnr and gcc_ibnr, the baselines; rmsep; n_candidates;
        digest; apriori_multiple; and after a previous run, ``previous`` (its model, as JSON), ``choice`` ("kept" or
        "changed"), ``why`` and ``fresh_ibnr``.
    origins : DataFrame
        By ``segment`` and ``origin``: latest, ibnr, ultimate, exposure.
    review : DataFrame
        A row per finding, the largest amount first: ``segment``, ``name``, ``flag``, ``at_stake``, ``detail``.
    inputs, path, digest
        As for :class:`Run`.
    tried : DataFrame
        By ``segment`` and ``valuation``: each ``space`` (JSON) that Optuna proposed.
    credibility : DataFrame
        In pools, by ``segment``, ``rate`` and ``development``: the segment's ``own`` factor or rate, the ``pool``'s,
        the ``weight`` of its own, and the ``pooled`` result.
    ranges : DataFrame
        By ``segment`` and ``name``: its calibrated range and its shares, as in :meth:`RangeDraws.by_segment`.
    cash_flows : DataFrame
        As for :class:`Run`, with ``segment`` first.

    On both measures, ``segments`` and ``origins`` also have paid, reported, case, unpaid, expected_paid and each
    view's ultimate (``paid_view`` and so on), and ``segments`` has each view's weight. ``latest`` is then reported.
    """

    summary: PortfolioSummary
    keys: pd.DataFrame = field(repr=False)
    segments: pd.DataFrame = field(repr=False)
    origins: pd.DataFrame = field(repr=False)
    review: pd.DataFrame = field(repr=False)
    inputs: Mapping[str, bytes] = field(default_factory=dict, repr=False)
    path: Path | None = None
    digest: str | None = None
    tried: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    credibility: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    movement: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    ranges: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    cash_flows: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)

    def __repr__(self) -> str:
        summary = self.summary
        counts = f"{summary.n_segments} segments, {summary.n_failed} failed"
        return f"<PortfolioRun {summary.id}: {counts}; IBNR {summary.ibnr:,.0f}>"

    def _repr_html_(self) -> str:
        return _as_html(self)


def _as_html(run: Run | PortfolioRun) -> str:
    # A declared gateway: a notebook asks the record itself for its page.
    from rereserve.reporting.report import notebook_html

    return notebook_html(run)


def tables_of(kind: type[Run] | type[PortfolioRun]) -> list[str]:
    """Return the names of a record's tables, each stored as ``NAME.csv``."""
    return [name for name, annotation in kind.__annotations__.items() if annotation is pd.DataFrame]

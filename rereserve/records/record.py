"""A run's record in memory: the content of its ``run.json``, and the tables beside it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from rereserve.estimators.inputs import LOSSES, PAID, REPORTED
from rereserve.portfolio.rows import BOTH_AMOUNTS
from rereserve.records.schema import JOINT, PortfolioSummary, Summary
from rereserve.triangle.triangle import Triangle

#: The tables that rest on the previous run too.
ROLLED_TABLES = ("movement", "movement_by_origin", "actual_vs_expected")
#: The columns of each named model's rows by origin.
MODEL_ORIGINS = (
    "model",
    "origin",
    "latest",
    "ibnr",
    "ultimate",
    "exposure",
    "loss_ratio",
    "prior",
    "developed",
    "later",
    "unearned",
)


@dataclass(frozen=True, kw_only=True)
class _Record:
    """The tables that both kinds of record have, and leave out of their folder where they are empty."""

    tried: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    credibility: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    movement: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    movement_by_origin: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    actual_vs_expected: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    ranges: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    cash_flows: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    selection: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)

    def __setstate__(self: Any, state: dict[str, Any]) -> None:
        # A table that was added after the record was pickled is empty.
        vars(self).update({name: pd.DataFrame() for name in tables_of(type(self))} | state)

    def _repr_html_(self: Any) -> str:
        # A declared gateway: a notebook asks the record itself for its page.
        from rereserve.reporting.report import notebook_html

        return notebook_html(self)


@dataclass(frozen=True)
class Run(_Record):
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
        ``later``, the file's last cumulative where there is hindsight. The amounts are those of the earned part, and
        ``unearned`` has been taken off them.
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
    selection : DataFrame
        By ``stage`` ("selected" or "booked") and ``view``: its weight, its model, and what the search found.
    actual_vs_expected : DataFrame
        After a previous run, by ``segment``, ``name`` and each ``origin`` that it had: ``paid_expected`` since then by
        what it booked, ``paid_newly_earned`` on accidents that were still to happen, and ``paid_actual``. The same for
        ``reported``. A measure that the runs lack is blank.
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
    pool: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    paid: "Run | None" = field(default=None, repr=False)

    @property
    def views(self) -> "dict[str, Run]":
        """On both measures, the record of each by itself, the reported first; otherwise nothing."""
        summary = self.summary
        if summary.joint is None or self.paid is None:
            return {}
        models, joint = summary.models[1:], summary.joint
        own: dict[str, Any] = {
            "models": models,
            "ibnr": models[0].ibnr if models else None,
            "ultimate": models[0].ultimate if models else None,
            "unearned": models[0].unearned if models else 0.0,
            "measure": REPORTED,
        }
        own |= {"ibnr_range": joint.reported_range, "warnings": joint.reported_warnings, "judgements": ()}
        own |= dict.fromkeys(
            ("joint", "movement", "ranges", "cash_flows", "judgement", "selected_ultimate", *BOTH_AMOUNTS)
        )
        origins = (
            self.origins[self.origins["model"] != JOINT].reindex(columns=MODEL_ORIGINS).reset_index(drop=True)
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

    def __repr__(self) -> str:
        return f"<Run {self.summary.id}: {self.summary.models[0].description}; IBNR {self.summary.ibnr:,.0f}>"


@dataclass(frozen=True)
class PortfolioRun(_Record):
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
        As for :class:`Run`, with ``segment`` first. So are ``selection`` and, by ``view``, ``factors``.
    priors : DataFrame
        By ``segment``, ``view`` and ``origin``: its latest ``development``, and latest, developed, prior and ibnr.
    findings, profiles : DataFrame
        What a booking starts from: every finding, however small, and the figures behind each segment's range.
    actual_vs_expected : DataFrame
        As for :class:`Run`.
    movement, movement_by_origin : DataFrame
        After a previous run, by ``step`` and ``segment`` name, and by ``origin`` too.

    With exchange rates, ``segments`` has each one's ``currency`` and its rate ``fx``. The totals, ``review``,
    ``ranges`` and the movement are in the reporting currency, and the other tables in each segment's own.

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
    factors: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, kw_only=True)
    priors: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, kw_only=True)
    findings: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, kw_only=True)
    profiles: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, kw_only=True)

    def __repr__(self) -> str:
        summary = self.summary
        counts = f"{summary.n_segments} segments, {summary.n_failed} failed"
        return f"<PortfolioRun {summary.id}: {counts}; IBNR {summary.ibnr:,.0f}>"


AnyRun = TypeVar("AnyRun", Run, PortfolioRun)


def measure_runs(run: Run) -> dict[str, Run]:
    """Return the record of each measure, whether there is one or more."""
    return run.views or {run.triangle.measure or LOSSES: run}


def with_summary(run: AnyRun, **update: Any) -> AnyRun:
    return replace(run, summary=run.summary.model_copy(update=update))


def tables_of(kind: type[Run] | type[PortfolioRun]) -> list[str]:
    """Return the names of a record's tables, each stored as ``NAME.csv``."""
    return [
        own.name
        for own in sorted(fields(kind), key=lambda own: own.kw_only is True)
        if own.type is pd.DataFrame
    ]

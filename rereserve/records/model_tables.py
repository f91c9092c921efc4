"""The figures that a record keeps of each named model."""

import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rereserve.errors import ReserveError
from rereserve.estimators.access import inputs_of
from rereserve.estimators.base import Method
from rereserve.estimators.fitting import Fit
from rereserve.estimators.methods import cape_cod_like
from rereserve.estimators.parameters import apriori_multiple
from rereserve.estimators.wording import describe
from rereserve.kernel.losses import Ints
from rereserve.kernel.replay import Errors
from rereserve.portfolio.rows import BLEND
from rereserve.records.schema import Model
from rereserve.review.booking import booked_amounts, earned_exposure, unearned_under
from rereserve.search_spaces.files import settings_to_plain, to_plain
from rereserve.search_spaces.grid import Grid
from rereserve.search_spaces.space import Between, Space
from rereserve.selection.backtest import backtest, hindsight_rmse_of, later_amounts
from rereserve.selection.blend import Blend
from rereserve.selection.outcome import held_out
from rereserve.selection.plan import Plan
from rereserve.selection.risk_scores import score_risk
from rereserve.selection.scoring import OK, score_grid
from rereserve.selection.views import Search
from rereserve.uncertainty.sweep import N_BLOCKS

_FIGURES = ("score", *Errors._fields, "ibnr", "ultimate", "hindsight_rmse")


@dataclass(frozen=True)
class Examined:
    """One model's entry in the summary, and its rows of the tables that are kept by model."""

    model: Model
    tables: dict[str, pd.DataFrame]


def examine(
    label: str, model: Method | Blend, candidate: int | None, search: Search, cuts: Ints | None
) -> Examined:
    """Fit ``model`` and backtest it at any ``cuts``, keeping whatever can be had. What fails becomes its status."""
    figures: dict[str, Any] = dict.fromkeys(_FIGURES)
    tables, status, (plan, inputs) = {}, OK, search
    try:
        model.fit(inputs)
        tables["origins"] = _origins(model, plan)
        figures |= {name: tables["origins"][name].sum() for name in ("ibnr", "ultimate", "unearned")}
        figures["hindsight_rmse"] = hindsight_rmse_of(model)
        if cuts is not None:
            test = backtest(model, inputs.regular, cuts, plan.backtest)
            tables["backtest"] = test.table()
            tables["model_scores"] = pd.DataFrame(
                {"valuation": held_out(plan, inputs.regular, cuts), "score": test.scores}
            )
            figures |= dict(zip(Errors._fields, test.plain.mean(axis=1), strict=True))
            if plan.by_risk and isinstance(model, Method):
                risk = score_risk(
                    Grid([Space(model)]),
                    inputs.regular,
                    replace(plan, progress=False),
                    np.array([OK], object),
                )
                status = risk.status[0]
                figures["score"] = float(risk.rmsep[0]) if status == OK else None
            else:
                figures["score"] = float(plan.backtest.overall(test.scores))
    except ReserveError as error:
        status = str(error)
    single = isinstance(model, Method)
    params = model.get_params(deep=False) if single else {}
    entry = Model(
        label=label,
        description=describe(model, inputs) if isinstance(model, Method) else model.describe(),
        method=model.code if single else BLEND,
        params=settings_to_plain(inputs.typed(params)),
        apriori_multiple=apriori_multiple(params),
        candidate=candidate,
        status=status,
        **figures,
    )
    for table in tables.values():
        table.insert(0, "model", label)
    return Examined(entry, tables)


def _origins(model: Method | Blend, plan: Plan) -> pd.DataFrame:
    inputs, amounts = inputs_of(model), booked_amounts(model, unearned_under(plan, model))
    table = (
        pd.DataFrame(amounts).set_index("origin").reindex(columns=["latest", "ibnr", "ultimate", "exposure"])
    )
    if (given := inputs.triangle.exposure) is not None:
        table["exposure"] = inputs.by_origin(
            np.where(np.isnan(given), np.nan, earned_exposure(plan, inputs)), "exposure"
        )
    table["loss_ratio"] = table["ultimate"] / table["exposure"].where(table["exposure"] > 0)
    table["prior"], table["developed"] = (
        getattr(model, "prior_", np.nan),
        getattr(model, "developed_", np.nan),
    )
    later = later_amounts(model.triangle_)
    table["later"] = np.nan if later is None else inputs_of(model).by_origin(later, "later")
    return table.assign(unearned=amounts["unearned"]).reset_index()


def ratio_table(fit: Fit) -> pd.DataFrame:
    ratios = fit.parts.pattern.ratios(fit.losses)
    rows, ages = np.nonzero(ratios.paired)
    return pd.DataFrame(
        {
            "origin": np.array(fit.inputs.triangle.origins)[rows],
            "development": ages + 1,
            "ratio": np.where(ratios.defined, ratios.values, np.nan)[rows, ages],
            "weight": fit.pattern.average.weights[rows, ages],
        }
    )


def decay_curve(model: Method, search: Search, cuts: Ints) -> pd.DataFrame:
    """Score the Cape Cod over its decay, with ``model``'s development settings and the search's draws."""
    plan, inputs = search[0], search[1].regular
    if inputs.exposure_problem or (plan.n_sims < 2 * N_BLOCKS and plan.metric != "rmsep_formula"):
        return pd.DataFrame()
    step = 0.25 if len(inputs.origins) > inputs.constants.large_origins else 0.05
    grid = Grid([Space(cape_cod_like(model), decay=Between(0.0, 1.0, step))])
    scores = score_grid(grid, inputs, cuts, plan.backtest)
    if not (scores.status == OK).any():
        return pd.DataFrame()
    risk = score_risk(grid, inputs, replace(plan, progress=False), scores.status)
    return pd.DataFrame(
        {
            "decay": grid.columns(inputs)["decay"],
            "ibnr": scores.ibnr.sum(axis=1),
            **scores.plain_columns(),
            "rmsep": risk.rmsep,
            "rmsep_se": risk.standard_error,
        }
    )


def candidate_rows(results: pd.DataFrame) -> pd.DataFrame:
    """Return ``results_`` with its index as a column, and JSON text in a column that mixes kinds of value."""
    table = results.reset_index()
    for name in table.columns:
        if table[name].dtype == object and not all(isinstance(value, str) for value in table[name]):
            table[name] = [
                np.nan if value is None else json.dumps(to_plain(value, name)) for value in table[name]
            ]
    return table

"""The tables and cautions of a finished selection."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rereserve.errors import counted
from rereserve.estimators.access import parts_of
from rereserve.estimators.base import Reserver
from rereserve.estimators.inputs import Inputs, Stack
from rereserve.estimators.parameters import PARAMETERS, is_number
from rereserve.estimators.plausibility import doubts, driving_ratio, input_doubts, numbered_periods
from rereserve.estimators.wording import describe, typed_inputs
from rereserve.kernel.losses import Ints
from rereserve.kernel.patterns import link_ratios
from rereserve.search_spaces.files import to_plain
from rereserve.search_spaces.grid import Grid
from rereserve.search_spaces.space import Space
from rereserve.selection.backtest import hindsight_rmse
from rereserve.selection.metrics import METRIC_TITLES
from rereserve.selection.outcome import Outcome, baselines
from rereserve.selection.risk_scores import score_risk
from rereserve.selection.rules import AVERAGING_RULES
from rereserve.selection.scoring import OK, Scores, score_grid
from rereserve.selection.selecting import commonest_failure

_MATERIAL_SHARE = 0.95


def _measures(scores: Scores, outcome: Outcome) -> dict[str, object]:
    columns: dict[str, object] = dict(scores.plain_columns())
    columns |= {"score": scores.score, "ibnr": scores.ibnr.sum(axis=1)}
    if (rmse := hindsight_rmse(outcome.inputs, scores.ibnr)) is not None:
        columns["hindsight_rmse"] = rmse
    return columns


def candidate_table(outcome: Outcome) -> pd.DataFrame:
    """Return a row per candidate, in the order of the space."""
    columns = _measures(outcome.scores, outcome) | {"score": outcome.score}
    if risk := outcome.risk:
        columns |= {"rmsep": risk.rmsep, "rmsep_se": risk.standard_error, "redrawn": risk.redrawn}
    columns["tied"] = outcome.choice.tied
    if outcome.plan.rule in AVERAGING_RULES:
        columns["weight"] = outcome.choice.weights
    columns |= {"fallbacks": outcome.scores.fallbacks, "status": outcome.status}
    # Copying each column is quicker than letting pandas gather them by type.
    own = outcome.grid.columns(outcome.inputs) | {name: np.array(values) for name, values in columns.items()}
    return pd.DataFrame(own, index=pd.RangeIndex(len(outcome.grid), name="candidate"), copy=False)


def diagonal_table(outcome: Outcome) -> pd.DataFrame:
    index, columns = (
        pd.RangeIndex(len(outcome.grid), name="candidate"),
        pd.Index(outcome.held_out, name="valuation"),
    )
    return pd.DataFrame(outcome.scores.by_diagonal, index=index, columns=columns, copy=True)


def trial_table(outcome: Outcome) -> pd.DataFrame:
    from rereserve.selection.trials import finished_trials

    assert outcome.study is not None
    tried = [trial.user_attrs["candidate"] for trial in finished_trials(outcome.study, outcome.plan.n_trials)]
    index = pd.RangeIndex(len(tried), name="trial")
    return pd.DataFrame({"candidate": tried, "score": outcome.score[np.array(tried)]}, index=index)


def importances_of(outcome: Outcome) -> "pd.Series[float]":
    from rereserve.selection.trials import importances

    assert outcome.study is not None
    return pd.Series(importances(outcome.study), name="importance", dtype=float).rename_axis("parameter")


def baseline_table(outcome: Outcome) -> pd.DataFrame:
    """Return the baselines' results on the same diagonals, by name."""
    models = baselines(outcome.inputs)
    grid = Grid([Space(model) for model in models.values()])
    scores = score_grid(grid, outcome.inputs, outcome.cuts, outcome.plan.backtest)
    columns = {**_measures(scores, outcome), "status": scores.status}
    if outcome.risk and (scores.status == OK).any():
        risk = score_risk(grid, outcome.inputs, outcome.plan, scores.status)
        columns |= {"score": risk.rmsep, "status": risk.status}
    return pd.DataFrame(columns, index=pd.Index(list(models), name="baseline"))


def pareto_front(results: pd.DataFrame) -> pd.DataFrame:
    """Return the candidates that no other beats on both AvE and CDR, from the lowest AvE."""
    ordered = results.dropna(subset=["ave", "cdr"]).sort_values(["ave", "cdr"], kind="stable")
    return ordered[ordered["cdr"] < ordered["cdr"].cummin().shift(fill_value=np.inf)]


def failures(outcome: Outcome) -> str:
    """Say how many candidates failed and why; empty if none did."""
    count = int((outcome.status != OK).sum())
    if not count:
        return ""
    return f"{count:,} of {len(outcome.grid):,} candidates could not be scored. {commonest_failure(outcome.status)}"


def standing_words(outcome: Outcome) -> str:
    """Say whether last valuation's model was kept, why, and what the other outcome would have booked."""
    if (stands := outcome.standing) is None:
        return ""
    words = f"Last valuation's model is {'kept' if stands.kept else 'changed'}. {stands.reason}"
    other = stands.fresh if stands.kept else stands.incumbent
    if stands.fresh == stands.incumbent:
        return words
    model, ibnr = describe(outcome.grid.estimator(other), outcome.inputs), outcome.scores.ibnr[other].sum()
    amount = "no IBNR" if np.isnan(ibnr) else f"an IBNR of {ibnr:,.{0 if abs(ibnr) >= 100 else 2}f}"
    if outcome.inputs.before_interim:
        amount += f" at the {outcome.inputs.triangle.valuation} year end"
    elif (outcome.inputs.earned < 1).any():
        amount += " of whole origins"
    if stands.kept:
        return f"{words} A fresh choice would have booked {amount}: {model}."
    return f"{words} The fresh choice is booked. The old model gives {amount}: {model}."


def cautions(outcome: Outcome) -> Iterator[str]:
    """Yield what the actuary should know before relying on the choice."""
    plan, grid, choice = outcome.plan, outcome.grid, outcome.choice
    if text := failures(outcome):
        yield text
    yield from map(str, outcome.unseen)
    yield from filter(None, [typed_inputs(outcome.single), typed_rivals(outcome.spaces)])
    if plan.backtest.name in ("cdr", "alpha_cdr") and any(
        not parts_of(s.method).prior.n_iters for s in outcome.spaces
    ):
        yield "The expected loss ratio method never moves its ultimate, so its CDR is 0 however wrong it is."
    yield from _short_horizon(outcome)
    if isinstance(plan.space, str) and not any(
        parts_of(s.method).prior.needs_exposure for s in outcome.spaces
    ):
        yield f"Only the chain ladder was tried, as the other methods cannot be used. {outcome.inputs.exposure_problem}"
    if len(outcome.held_out) < 3:
        yield f"The backtest rests on only {counted(len(outcome.held_out), 'diagonal')}, too few to rank models well."
    if not has_development(outcome.inputs, outcome.cuts):
        yield "No losses moved on the held-out diagonals, so the backtest has little to judge by."
    if plan.rule != "blend":
        yield from _edge_of_range(outcome)
    if outcome.risk:
        yield (
            "A low rMSEP reflects a model's assumptions and is no proof of accuracy. The backtest chooses: "
            f"{describe(grid.estimator(outcome.backtest_choice.chosen), outcome.inputs)}."
        )
        if any(parts_of(space.method).prior.has_apriori for space in outcome.spaces):
            yield "The bootstrap holds an a-priori loss ratio fixed, so selection by rMSEP favours the lowest."
        if plan.metric == "rmsep" and (others := int(choice.tied.sum()) - 1):
            yield (
                f"With {plan.n_sims:,} draws, {counted(others, 'other candidate')} cannot be told apart from the "
                "lowest rMSEP. More draws would narrow that."
            )


def model_cautions(model: Reserver) -> list[str]:
    return [
        *input_doubts(model),
        *doubts(model),
        *filter(None, [driving_ratio(model), numbered_periods(model)]),
    ]


def typed_rivals(spaces: Sequence[Space]) -> str:
    """Warn where typed inputs compete with each other, or with the data; empty if they are the same throughout."""

    def values(name: str) -> set[str]:
        listed: list[Any] = [space.searched.get(name, [space.fixed.get(name)]) for space in spaces]
        return {repr(to_plain(value)) for given in listed for value in given}

    names = [name for name, parameter in PARAMETERS.items() if parameter.typed and len(values(name)) > 1]
    if not names:
        return ""
    return (
        f"The candidates differ in {' and '.join(names)}. A typed value was set knowing the held-out diagonals, so a "
        "better score for it is hindsight, and no evidence. Nested validation has the same hindsight."
    )


def has_development(inputs: Inputs, cuts: Ints) -> bool:
    """Whether any amount changed on a held-out diagonal."""
    ratios = link_ratios(inputs.losses)
    held_out = inputs.triangle.diagonals[:, 1:] > cuts[0]
    return bool((ratios.reached & held_out & (ratios.top != ratios.bottom)).any())


def _short_horizon(outcome: Outcome) -> Iterator[str]:
    """Warn where a published metric sets a typed a-priori beside a pattern that stops well short."""
    metric, stack = outcome.plan.backtest.name, Stack([outcome.inputs])
    if metric != "matched_cdr" and outcome.grid.has_typed_apriori:
        share = float(stack.horizon_shares(stack.cuts(outcome.cuts[:-1])).mean())
        if share < _MATERIAL_SHARE:
            yield (
                f"The past cuts reach on average only {share:.0%} of today's development, so {METRIC_TITLES[metric]} "
                "favours an a-priori that is too low. The matched CDR allows for that."
            )


def _edge_of_range(outcome: Outcome) -> Iterator[str]:
    def ratio(apriori: object) -> Any:
        return outcome.inputs.typed({"apriori": apriori})["apriori"]

    if is_number(chosen := ratio(outcome.grid.params(outcome.choice.chosen).get("apriori"))):
        tried = set(filter(is_number, map(ratio, outcome.grid.values("apriori"))))
        if len(tried) > 2 and chosen in (min(tried), max(tried)):
            yield f"The chosen a-priori, {chosen:g}, is at the edge of those tried. A wider range may choose another."

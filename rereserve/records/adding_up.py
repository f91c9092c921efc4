"""Whether a record's stored figures agree with each other. No model is fitted, so this holds in every release."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rereserve.estimators.cash_flows import discount_factors
from rereserve.estimators.inputs import PAID
from rereserve.kernel.losses import Floats
from rereserve.kernel.replay import recency_weights
from rereserve.portfolio.rows import BOTH_AMOUNTS
from rereserve.ranges.figures import Ranges
from rereserve.records.currencies import converted, fx_of
from rereserve.records.faces import ledger_of
from rereserve.records.ledger import Ledger, departures
from rereserve.records.portfolio_record import segment_counts
from rereserve.records.record import PortfolioRun, Run, measure_runs
from rereserve.records.schema import BOOKED, Header
from rereserve.review.judgement_files import by_segment
from rereserve.review.movement import CLOSING
from rereserve.selection.metrics import RISK_METRICS
from rereserve.selection.scoring import OK
from rereserve.triangle.valuations import has_only_year_ends
from rereserve.uncertainty.figures import cost_of_capital_margin
from rereserve.uncertainty.risk import Risk

#: Of the largest amount that takes part. Sums in another order differ by far less.
_TOLERANCE = 1e-10


class Identity(NamedTuple):
    """A ``stored`` figure or column, and what it must be. ``size`` is that of the amounts it was worked out from."""

    words: str
    stored: Any
    expected: Any
    size: Any = 0.0


def imbalances(run: Run | PortfolioRun) -> Iterator[str]:
    """Name each stored figure that the others do not give."""
    try:
        for words, stored, expected, size in _identities(run):
            was, now = (np.atleast_1d(np.asarray(side, dtype=float)) for side in (stored, expected))
            was, now = np.broadcast_arrays(was, now)
            margin = _TOLERANCE * np.fmax(
                np.abs(np.asarray(size, dtype=float)), np.fmax(np.abs(was), np.abs(now))
            )
            if (
                wrong := np.flatnonzero(~(np.abs(was - now) <= margin) & ~(np.isnan(was) & np.isnan(now)))
            ).size:
                yield f"{words}: {was[wrong[0]].item()!r} against {now[wrong[0]].item()!r}."
    except (KeyError, IndexError, ValueError, TypeError, StopIteration) as error:
        yield f"The tables do not fit together ({error!r})."


def _identities(run: Run | PortfolioRun) -> Iterator[Identity]:
    rates, run = fx_of(ledger_of(run).segments), converted(run)
    ledger, summary = ledger_of(run), run.summary
    if isinstance(run, PortfolioRun):
        yield from _of_portfolio(run, ledger)
    else:
        for view in measure_runs(run).values():
            yield from _of_named_models(view)
    if len(ledger.origins):
        origins = ledger.origins.assign(origin=ledger.origins["origin"].astype(str)).set_index(
            ["segment", "origin"]
        )
        size = origins.reindex(columns=["latest", "ultimate", "paid"]).abs().max(axis=1)
        size = size.groupby("segment").transform("sum")
        yield from _of_patterns(ledger, origins, size)
        yield from _of_origins(ledger, origins, size)
        yield from _of_judgements(summary, ledger, origins, size, rates)
        yield from _of_cash_flows(summary, ledger, origins, size)
    reserved = ledger.reserved
    scale = math.fsum(reserved.reindex(columns=["latest", "ultimate", "paid"]).abs().max(axis=1))
    for name in ("latest", "ibnr", "ultimate", *BOTH_AMOUNTS, *["unearned"] * ("unearned" in reserved)):
        if (total := getattr(summary, name)) is not None:
            yield Identity(
                f"run.json: {name} is not the sum of the segments", total, reserved[name].sum(), scale
            )
    yield from _of_ranges(run, scale)
    if summary.movement:
        yield from _of_movement(run, scale)


def _of_patterns(ledger: Ledger, origins: pd.DataFrame, size: "pd.Series[float]") -> Iterator[Identity]:
    """From the factors and the priors to each view's reserve."""
    if ledger.factors.empty:
        return
    factors, priors = ledger.factors, ledger.priors.assign(origin=ledger.priors["origin"].astype(str))
    to_ultimate = factors[::-1].groupby(["segment", "view"], sort=False)["ldf"].cumprod()[::-1]
    # The additive method's share may be 0 at the first ages, where its factor is a stand-in.
    from_factors = (
        ~(factors["developed"] == 0)[::-1].groupby([factors["segment"], factors["view"]]).cummax()[::-1]
    )
    yield Identity(
        "A cdf is not the product of the factors", factors["cdf"][from_factors], to_ultimate[from_factors]
    )
    yield Identity("A developed share is not 1 / cdf", factors["developed"], (1 / factors["cdf"]).fillna(0.0))
    by_age = ["segment", "view", "development"]
    shares = priors[by_age].merge(factors[[*by_age, "developed"]], how="left")["developed"]
    yield Identity("An origin's developed share is not that of its age", priors["developed"], shares)
    at = pd.MultiIndex.from_frame(priors[["segment", "origin"]])
    sizes, expected = (
        size.reindex(at).to_numpy() + priors["prior"].abs(),
        priors["prior"] * (1 - priors["developed"]),
    )
    # The expected loss ratio method ends at its prior.
    at_prior = (priors["prior"] - priors["latest"] - priors["ibnr"]).abs() <= _TOLERANCE * sizes
    yield Identity(
        "An IBNR is not prior × (1 − developed share)",
        priors["ibnr"],
        expected.mask(at_prior, priors["ibnr"]),
        sizes,
    )

    own, is_paid = origins.reindex(at), (priors["view"] == PAID).to_numpy() & ("paid" in origins)
    latest = np.where(is_paid, own.get("paid", np.nan), own["latest"])
    yield Identity("A latest amount is not that of the cells", latest, priors["latest"], sizes)
    ultimate = own["ultimate"] - departures(own) if "paid" not in origins else own.get("reported_view")
    if ultimate is not None:
        lead = ~is_paid & ultimate.notna().to_numpy()
        modelled = (priors["latest"] + priors["ibnr"])[lead]
        yield Identity(
            "An ultimate is not that of its factors and prior", ultimate[lead], modelled, sizes[lead]
        )


def _of_origins(ledger: Ledger, origins: pd.DataFrame, size: "pd.Series[float]") -> Iterator[Identity]:
    yield Identity(
        "origins.csv: ultimate is not latest + ibnr",
        origins["ultimate"],
        origins["latest"] + origins["ibnr"],
        size,
    )
    if "paid" in origins:
        yield Identity("origins.csv: reported is not latest", origins["reported"], origins["latest"], size)
        yield Identity(
            "origins.csv: case is not reported − paid",
            origins["case"],
            origins["reported"] - origins["paid"],
            size,
        )
        yield Identity(
            "origins.csv: unpaid is not ultimate − paid",
            origins["unpaid"],
            origins["ultimate"] - origins["paid"],
            size,
        )
        selection, numbers = ledger.selection, origins.index.get_level_values("segment")
        carrying = selection[selection["stage"] == selection.groupby("segment")["stage"].transform("last")]
        joint = departures(origins) + sum(
            rows.set_index("segment")["weight"].reindex(numbers).fillna(0.0).to_numpy()
            * origins[f"{view}_view"].fillna(0.0)
            for view, rows in carrying[carrying["weight"] > 0].groupby("view")
        )
        yield Identity(
            "origins.csv: ultimate is not the weighted mean of the views", origins["ultimate"], joint, size
        )
    reserved = ledger.reserved.set_index("segment")
    names = [name for name in origins if name in reserved and name != "exposure"]
    sums, sizes = origins[names].groupby("segment").sum(min_count=1), size.groupby("segment").max()
    for name in names:
        words = f"A segment's {name} is not the sum of its origins"
        yield Identity(
            words, reserved[name], sums[name].reindex(reserved.index), sizes.reindex(reserved.index)
        )


def _of_judgements(
    summary: Header, ledger: Ledger, origins: pd.DataFrame, size: "pd.Series[float]", rates: Floats
) -> Iterator[Identity]:
    if not summary.judgements:
        return
    added, fixed = pd.Series(0.0, origins.index), pd.Series(np.nan, origins.index)
    for key, entries in by_segment([judged.entry for judged in summary.judgements], ledger.keys).items():
        number = ledger.keys.index(key)
        for entry in entries:
            for origin, amount in entry.add.items():
                added[number, origin] += amount * rates[number]
            for origin, amount in entry.ultimate.items():
                fixed[number, origin] = amount * rates[number]
    free = fixed.isna()
    yield Identity(
        "origins.csv: judgement is not what the entries add",
        origins["judgement"][free],
        added[free],
        size[free],
    )
    yield Identity(
        "origins.csv: an ultimate is not the one that was fixed",
        origins["ultimate"][~free],
        fixed[~free],
        size[~free],
    )
    booked = (summary.selected_ultimate or 0.0) + math.fsum(judged.effect for judged in summary.judgements)
    yield Identity(
        "The selected ultimate and each judgement's effect do not give the booked one",
        origins["ultimate"].sum(),
        booked,
        size.groupby("segment").max().sum(),
    )


def _of_cash_flows(
    summary: Header, ledger: Ledger, origins: pd.DataFrame, size: "pd.Series[float]"
) -> Iterator[Identity]:
    if (total := summary.cash_flows) is None:
        return
    flows, scale = ledger.cash_flows, size.groupby("segment").max().sum()
    flows = flows.reindex(columns=["segment", "origin", "years", "amount", "discounted"]).astype(
        {"origin": str}
    )
    paid = flows.groupby(["segment", "origin"])["amount"].sum().reindex(origins.index, fill_value=0.0)
    yield Identity(
        "cash_flows.csv does not add up to an origin's unpaid amount",
        paid,
        origins.get("unpaid", origins["ibnr"]),
        size,
    )
    yield Identity(
        "run.json: the total of the cash flows is not that of their table",
        total.undiscounted,
        flows["amount"].sum(),
        scale,
    )
    factors = 1.0 if total.rates is None else discount_factors(flows["years"].to_numpy(float), total.rates)
    yield Identity(
        "cash_flows.csv: discounted does not follow from the rates",
        flows["discounted"],
        flows["amount"] * factors,
    )
    if total.discounted is not None:
        yield Identity(
            "run.json: the present value is not that of the table",
            total.discounted,
            flows["discounted"].sum(),
            scale,
        )


def _of_run_off(name: str, figures: Ranges | Risk, one_year_error: float) -> Iterator[Identity]:
    years, options = figures.run_off, figures.options
    yield Identity(
        f"run.json: the one-year figures of {name} are not those of the first year",
        (one_year_error, figures.one_year_capital),
        (years[0].rmsep, years[0].capital),
    )
    yield Identity(
        f"run.json: {name}.cost_of_capital_margin is not that of the years",
        figures.cost_of_capital_margin,
        cost_of_capital_margin(years, options.cost_of_capital, options.discount_rate),
    )


def _of_ranges(run: Run | PortfolioRun, scale: float) -> Iterator[Identity]:
    summary, table = run.summary, run.ranges
    if (ranges := summary.ranges) is None:
        return
    booked = {
        "ultimate": summary.ultimate,
        "reserve": summary.ibnr if summary.unpaid is None else summary.unpaid,
    }
    for name, amount in booked.items():
        yield Identity(f"run.json: ranges.{name} is not the booked one", getattr(ranges, name), amount, scale)
        yield Identity(
            f"ranges.csv: {name} does not add up to the booked one", table[name].sum(), amount, scale
        )
    if ranges.coefficient_of_variation is not None:
        yield Identity(
            "run.json: ranges.sd is not its share of the reserve",
            ranges.sd,
            ranges.coefficient_of_variation * abs(ranges.reserve),
        )
    for name in ("value", "tvar"):
        own, whole = (
            np.array([getattr(q, name) for q in side])
            for side in (ranges.quantiles, ranges.ultimate_quantiles)
        )
        yield Identity(
            "run.json: the quantiles of the reserve and of the ultimate differ",
            own - ranges.reserve,
            whole - ranges.ultimate,
            scale,
        )
    yield from _of_run_off("ranges", ranges, ranges.one_year_sd)
    totals = {
        "capital": ranges.capital,
        "one_year_capital": ranges.one_year_capital,
        "risk_adjustment": ranges.risk_adjustment.amount,
    }
    for name, amount in totals.items():
        if f"{name}_share" in table:
            yield Identity(
                f"ranges.csv: the shares of {name} do not add up", table[f"{name}_share"].sum(), amount, scale
            )


def _of_movement(run: Run | PortfolioRun, scale: float) -> Iterator[Identity]:
    assert run.summary.movement is not None
    steps = pd.DataFrame(list(run.summary.movement.steps)).set_index("step")
    for name in map(str, steps):
        totals, booked = run.movement.groupby("step")[name].sum(), getattr(run.summary, name)
        size = scale + totals.abs().sum()
        yield Identity(
            "The movement's steps are not those of its table",
            steps[name],
            totals.reindex(steps.index, fill_value=0.0),
            size,
        )
        ends = totals.get(CLOSING, 0.0), totals.drop(CLOSING, errors="ignore").sum()
        yield Identity(f"The movement does not add up to the booked {name}", ends, booked, size)


def _of_portfolio(run: PortfolioRun, ledger: Ledger) -> Iterator[Identity]:
    for name, value in segment_counts(ledger).items():
        yield Identity(
            f"run.json: {name} does not follow from segments.csv", getattr(run.summary, name), value
        )


def _of_named_models(run: Run) -> Iterator[Identity]:
    """Check the models of one measure against their tables, and its bootstrap against itself."""
    summary, interim = run.summary, has_only_year_ends(run.triangle)
    for model in summary.models:
        rows, scores = (
            table[table["model"] == model.label] if len(table) else table
            for table in (run.origins, run.model_scores)
        )
        size = abs(summary.latest) + abs(model.ultimate or 0.0)
        for name in ("ibnr", "ultimate") if len(rows) else ():
            yield Identity(
                f"run.json: the {name} of {model.label!r} is not the sum of its origins",
                getattr(model, name),
                rows[name].sum(),
                size,
            )
        if len(rows):
            yield Identity(
                f"origins.csv: an ultimate of {model.label!r} is not latest + ibnr",
                rows["ultimate"],
                rows["latest"] + rows["ibnr"],
                size,
            )
        if len(scores) and model.score is not None and summary.settings.metric not in RISK_METRICS:
            weights = recency_weights(len(scores), summary.settings.recency)
            yield Identity(
                f"run.json: the score of {model.label!r} is not the mean of its diagonals'",
                model.score,
                scores["score"] @ weights,
                size,
            )
        if model.candidate is not None and model.label != BOOKED and model.status == OK:
            row = run.candidates.iloc[model.candidate]
            yield Identity(
                f"candidates.csv does not have the ibnr and score of {model.label!r}",
                # After year ends, the candidates' reserves are those at the last of them.
                (model.ibnr, row["score"]) if interim else (row["ibnr"] - model.unearned, row["score"]),
                (model.ibnr, model.score),
                size,
            )
    if risk := summary.risk:
        rows = run.origins[run.origins["model"] == summary.working.label]
        modelled, size = (
            (rows["ibnr"] - departures(rows)).sum(),
            rows["ultimate"].abs().sum(),
        )
        yield Identity(
            "run.json: risk.best_estimate is not the model's reserve", risk.best_estimate, modelled, size
        )
        if risk.coefficient_of_variation is not None:
            yield Identity(
                "run.json: risk.rmsep is not its share of the best estimate",
                risk.rmsep,
                risk.coefficient_of_variation * abs(risk.best_estimate),
            )
        yield from _of_run_off("risk", risk, risk.one_year_rmsep)

"""The tables of models and candidates in the report of one triangle."""

import pandas as pd

from rereserve.estimators.methods import METHODS
from rereserve.estimators.parameters import PARAMETERS
from rereserve.estimators.wording import is_default
from rereserve.records import basis
from rereserve.records.record import Run
from rereserve.records.schema import Model, Summary
from rereserve.reporting import wording
from rereserve.reporting.formatting import MISSING, Digits, count, percent, setting, shorten
from rereserve.reporting.report.table import (
    Column,
    Marked,
    Row,
    Table,
    as_news,
    by_label,
    cut_note,
    oldest_first,
)
from rereserve.reporting.wording import METHOD_TITLES, amounts, ibnr_title, parameter_title
from rereserve.selection.scoring import OK

_LEADERS, _MOST_LISTED = 10, 12


def scores(summary: Summary) -> Digits:
    """Return the digits for scores. A baseline that failed badly does not set them."""
    known = [model.score for model in summary.models if model.score is not None]
    return Digits.suiting([min(known, default=0), summary.latest / 1e6])


def _model_row(run: Run, model: Model, *cells: str | Marked) -> Row:
    return Row([model.label, *cells], "chosen" if model is run.summary.models[0] else "")


def models(run: Run) -> Table:
    summary, amount, score, rows = run.summary, amounts(run.summary), scores(run.summary), []
    for rank, model in enumerate(summary.models):
        gap = amount.signed(model.ibnr - summary.ibnr) if rank and model.ibnr is not None else ""
        words = shorten(wording.model_words(model), 160)
        rows.append(_model_row(run, model, words, amount(model.ibnr), gap, score(model.score)))
    return Table(["Model", "Method and settings", ibnr_title(summary), "Difference", "Score"], rows, (0, 1))


def is_outscored(run: Run) -> bool:
    """Whether the reserve is carried by a candidate that is not tied for best."""
    untied = run.candidates["candidate"][~run.candidates["tied"]]
    return run.summary.models[0].candidate in untied.tolist()


def model_scores(run: Run) -> Table:
    score, rows = scores(run.summary), []
    for m in run.summary.models:
        number = MISSING if m.candidate is None else str(m.candidate)
        rows.append(_model_row(run, m, number, *map(score, (m.score, m.ave, m.cdr, m.matched_cdr))))
    note = " ".join(f"{m.label}: {m.status}" for m in run.summary.models if m.status != OK)
    return Table(["Model", "Candidate", "Score", "AvE", "CDR", "Matched CDR"], rows, note=note)


def _candidates_title(run: Run) -> str:
    return ibnr_title(run.summary) + basis.of_candidates(run.triangle, run.summary.unearned)


def leaders(run: Run) -> Table:
    """List the lowest scores, then any named candidate that is not among them."""
    summary, amount, score = run.summary, amounts(run.summary), scores(run.summary)
    ranked = run.candidates.dropna(subset="score").sort_values("score", kind="stable")
    ranked = ranked.assign(rank=range(1, len(ranked) + 1))
    named = ranked["candidate"].isin([model.candidate for model in summary.models])
    varied = wording.varied_parameters(run.candidates)
    rows = []
    for row in ranked[(ranked["rank"] <= _LEADERS) | named].to_dict("records"):
        at = int(row["candidate"])
        values = [shorten(setting(n, row[n]), 22) if has_it[at] else MISSING for n, has_it in varied.items()]
        labels = ", ".join(m.label for m in summary.models if m.candidate == row["candidate"])
        cells = [count(row["rank"]), str(row["candidate"]), wording.METHOD_INITIALS[row["method"]], *values]
        cells += [score(row["score"]), amount(row["ibnr"]), "yes" if row["tied"] else "no", labels]
        rows.append(Row(cells, "chosen" if row["candidate"] == summary.working.candidate else ""))
    head = [
        "Rank",
        "No.",
        "Method",
        *map(parameter_title, varied),
        "Score",
        _candidates_title(run),
        "Tied",
        "",
    ]
    note = (
        "“Tied” marks a score within one standard error of the lowest, which cannot be told apart from it. "
        "“No.” is the candidate's number in candidates.csv, which lists them all."
    )
    return Table(head, rows, (2, len(head) - 1), note)


def methods(run: Run) -> Table:
    amount, score = amounts(run.summary), scores(run.summary)
    rows = []
    for method, own in run.candidates.groupby("method", sort=False):
        scored = own.dropna(subset="score")
        best = scored["ibnr"].iloc[int(scored["score"].argmin())] if len(scored) else None
        counts = map(count, (len(own), len(own) - len(scored), own["tied"].sum()))
        rows.append(Row([METHOD_TITLES[str(method)], *counts, score(scored["score"].min()), amount(best)]))
    return Table(["Method", "Candidates", "Failed", "Tied", "Lowest score", _candidates_title(run)], rows)


def failures(run: Run) -> Table:
    reasons = run.candidates["status"][run.candidates["status"] != OK].value_counts()
    rows = [Row([str(reason), count(n)]) for reason, n in reasons.head(_MOST_LISTED).items()]
    note = cut_note(len(rows), len(reasons), "reasons", "candidates.csv")
    return Table(["Why a candidate could not be scored", "Candidates"], rows, note=note)


def importances(run: Run) -> Table:
    ranked = sorted(run.summary.importances.items(), key=lambda pair: -pair[1])
    rows = [Row([parameter_title(name), percent(share)]) for name, share in ranked[:_MOST_LISTED]]
    note = cut_note(len(rows), len(ranked), "parameters", "run.json")
    return Table(["Parameter", "Importance"], rows, note=note)


def validation(run: Run) -> Table:
    """Set each past choice beside the score of every strategy on the diagonal that followed."""
    table, found, score = run.validation, run.summary.validation, scores(run.summary)
    assert found is not None
    strategies = table["strategy"].unique().tolist()
    rows = []
    for cut, own in table.groupby("cut", sort=False):
        first = own.iloc[0]
        choice = shorten(first["model"] or first["status"], 200)
        rows.append(Row([str(cut), choice, *map(score, own["score"])]))
    rows.append(Row(["Mean", "", *(score(found.scores.get(name)) for name in strategies)], "total"))
    some_failed = found.n_cuts < len(rows) - 1
    note = "The means cover only the cuts at which every strategy was scored." * some_failed
    return Table(["Cut", "What selection would have chosen then", *strategies], rows, (0, 1), note)


def other_models(run: Run) -> Table:
    """Set the reserves of the named models side by side, by origin."""
    amount, rows = amounts(run.summary), run.origins.iloc[::-1]
    by_model = {str(label): rows[rows["model"] == label] for label in run.origins["model"].unique()}
    columns = {label: Column(own["ibnr"], amount) for label, own in by_model.items()}
    return oldest_first(by_label("Origin", run.booked_origins["origin"].iloc[::-1], columns))


def hindsight(run: Run) -> Table:
    amount, score = amounts(run.summary), scores(run.summary)
    # Prior origins are not projected, so they count at the same amount on both sides.
    carried = run.triangle.prior_origins and run.triangle.prior_origins.label
    known = run.origins["later"].where(run.origins["origin"] != carried, run.origins["ultimate"])
    later: pd.Series[float] = known.groupby(run.origins["model"]).sum()
    rows = []
    for model in run.summary.models:
        if model.ultimate is not None:
            # What is known later includes the accidents that were unearned.
            ultimate, then = model.ultimate + model.unearned, later[model.label]
            figures = amount(ultimate), amount(then), as_news(amount)(then - ultimate)
            rows.append(_model_row(run, model, *figures, score(model.hindsight_rmse)))
    title = f"Ultimate{basis.of_whole_origins(run.summary)}"
    return Table(["Model", title, "Known later", "Known later less ultimate", "RMSE over origins"], rows)


def mack_tests(run: Run) -> Table:
    digits, rows = Digits(2), []
    for test in run.summary.mack_tests:
        accepted = MISSING if test.low is None else f"{digits(test.low)} to {digits(test.high)}"
        outcome = {None: "not tested", True: "outside", False: "within"}[test.rejected]
        figures = digits(test.statistic), accepted, percent(test.confidence, 0)
        rows.append(Row([test.name.capitalize(), *figures, outcome, test.meaning]))
    return Table(["Test", "Statistic", "Accepted range", "Level", "Result", "What it means"], rows, (0, 4, 5))


def warnings(run: Run) -> Table:
    amount = amounts(run.summary)
    rows = [Row([text, amount(stake)]) for text, stake in wording.ranked_warnings(run.summary)]
    note = (
        "The amount is the size of what is in doubt, not an expected loss. Where a warning has none of its own, it is "
        "the whole reserve, the bootstrap's error or the range of the tied candidates."
    )
    return Table(["Warning", "At stake"], rows, note=note)


def assumptions(run: Run) -> list[tuple[str, str]]:
    """Return every setting of the working model, with those that the actuary typed marked."""
    pairs, model = [], run.summary.working
    for name, value in model.params.items():
        given = name in PARAMETERS and not is_default(METHODS[model.method], name, value)
        typed = given and (PARAMETERS[name].judgement or wording.is_typed_tail(name, value))
        words = shorten(setting(name, value), 2000)
        pairs.append((parameter_title(name), f"{words} (judgement)" if typed else words))
    return pairs


def spaces(run: Run) -> Table:
    given = run.summary.settings.spaces
    rows = []
    for space in given[:_MOST_LISTED]:
        values = {**{n: v for n, v in space.items() if n not in ("method", "fixed")}, **space["fixed"]}
        words = "; ".join(f"{parameter_title(n)} {shorten(setting(n, v), 200)}" for n, v in values.items())
        rows.append(Row([METHOD_TITLES[space["method"]], words or "Its default settings"]))
    note = cut_note(len(rows), len(given), "spaces", "run.json")
    return Table(["Method", "Values offered"], rows, (0, 1), note)

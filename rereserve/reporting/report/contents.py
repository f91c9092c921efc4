"""Which sections a report has, in order."""

from rereserve.records.record import PortfolioRun, Run, measure_runs
from rereserve.reporting.changes import experience
from rereserve.reporting.wording import view_title

_OF_A_MEASURE = {
    "model": "The choice of model",
    "data": "The data and its checks",
    "ratios": "Ratios and factors",
    "splits": "How the models were tested",
    "leaders": "The leading candidates",
    "parameters": "Score against each parameter",
    "errors": "AvE and CDR by origin and diagonal",
    "spread": "The reserve under other models",
    "bootstrap": "Plain bootstrap and closed forms",
    "hindsight": "Hindsight",
}


def contents(run: Run | PortfolioRun) -> dict[str, str]:
    """Return the title of each section by its id. The ids of the paid view's own start with ``paid-``."""
    summary, portfolio = run.summary, isinstance(run, PortfolioRun)
    judged = summary.judgement or summary.judgements or summary.earlier_judgements
    pool = "" if run.credibility.empty else "Own and pool factors"
    titles = {
        "origins": "Results by origin",
        "totals": "Results by segment" * portfolio,
        "views": "Paid and reported views" * (summary.measure == "both"),
        "judgements": "Judgements" * bool(judged),
        "experience": "Actual against expected" * bool(summary.movement and experience(run)),
        "movement": "Movement since the last valuation" * bool(summary.movement),
        "risk": "Ranges, capital and margins" * bool(summary.ranges),
        "cash": "Cash flows",
    }
    if isinstance(run, PortfolioRun):
        titles |= {
            "bootstrap": "Plain bootstrap",
            "review": "Review list",
            "model": "The choice of models",
            "pool": pool,
            "exceptions": "Failed and fallback segments",
        }
    else:
        titles["pool"] = pool
        for rank, (view, own) in enumerate(measure_runs(run).items()):
            for name in _sections_of(own):
                title = f"{view_title(view)}: {_OF_A_MEASURE[name]}" if run.views else _OF_A_MEASURE[name]
                titles[f"{view}-{name}" if rank else name] = title
    titles["limits"] = "Data, settings and limits" if portfolio else "Warnings and limits"
    titles |= {"reproduce": "How to reproduce this", "segments": "Each segment's choice" * portfolio}
    return {name: title for name, title in titles.items() if title}


def _sections_of(run: Run) -> list[str]:
    """Return the sections of one measure, which may have had no search, or have no model at all."""
    summary = run.summary
    if not summary.models:
        return ["model", "data"]
    names = (
        list(_OF_A_MEASURE) if summary.n_candidates else ["model", "data", "ratios", "bootstrap", "hindsight"]
    )
    return [name for name in names if name != "hindsight" or summary.data.hindsight_to is not None]

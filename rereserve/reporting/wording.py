"""What the report, the plots and the workbook all say of a record, in the same words."""

import math
import re
import shlex

import pandas as pd

from rereserve.errors import counted
from rereserve.estimators.access import initials_of, parts_of
from rereserve.estimators.fitting import Parts
from rereserve.estimators.methods import METHODS
from rereserve.estimators.parameters import PARAMETERS
from rereserve.estimators.wording import RESERVE_WORDS, defaults
from rereserve.records.basis import currency
from rereserve.records.portfolio_record import failed_words
from rereserve.records.record import Run
from rereserve.records.schema import (
    BOOKED,
    LOWEST,
    SELECTED_MODEL,
    AnySummary,
    Header,
    Model,
    PortfolioSummary,
    Settings,
    Summary,
    Validated,
)
from rereserve.reporting.formatting import Digits, setting, shorten
from rereserve.selection.metrics import DEFAULT_METRIC, METRIC_TITLES, RISK_METRICS
from rereserve.selection.scoring import OK
from rereserve.selection.validation import SELECTION, beats
from rereserve.uncertainty.risk import BY_FORMULA

#: The characters that surely fit in a printed line.
_LINE = 105
METHOD_TITLES = {code: method.title for code, method in METHODS.items()}
METHOD_TITLES |= {"blend": "Blend", "joint": "Paid and reported"}
METHOD_INITIALS = {code: initials_of(method) for code, method in METHODS.items()}
#: The names of models for a reader who does not know the initials.
PLAIN_LABELS = {
    "Plain CL": "Standard chain ladder",
    "GCC 0.75": "Standard Cape Cod",
    LOWEST: "Closest on past periods",
}
RULES = {
    "best": "takes the candidate with the lowest score",
    "one-se": "takes the simplest candidate whose score cannot be told apart from the lowest",
    "blend": "averages the candidates, giving more weight to those with lower scores",
    "consensus": "takes the candidate whose reserves lie nearest the average of all, in which lower scores weigh more",
}


def working_parts(summary: Summary) -> Parts:
    """Return the parts of the working model, which have their own words and formulas."""
    return parts_of(METHODS[summary.working.method])


def initials_note() -> str:
    """Spell out the methods that a table shortens."""
    short = [f"{initials_of(m)}: {m.title}" for m in METHODS.values() if initials_of(m) != m.title]
    return f"{'; '.join(short)}."


def parameter_title(name: str) -> str:
    return (name in PARAMETERS and PARAMETERS[name].title) or name.replace("_", " ").capitalize()


def is_typed_tail(name: str, value: object) -> bool:
    return name == "tail" and isinstance(value, int | float) and value != 1


def by_risk(settings: Settings) -> bool:
    return settings.metric in RISK_METRICS


def score_title(settings: Settings) -> str:
    """Name the score by which the choice was made."""
    return METRIC_TITLES[settings.metric]


def backtest_title(settings: Settings) -> str:
    """Name the backtest's score, which differs from :func:`score_title` under rMSEP."""
    return METRIC_TITLES[DEFAULT_METRIC if by_risk(settings) else settings.metric]


def amounts(summary: AnySummary) -> Digits:
    """Return the digits for a record's totals. An IBNR near zero does not set them."""
    return Digits.suiting([summary.ibnr, summary.latest / 100])


def ibnr_title(header: Header) -> str:
    """Name the field ``ibnr``, which is the ultimate less the latest amount."""
    return RESERVE_WORDS[header.measure][0]


def latest_title(header: Header) -> str:
    return {None: "Latest", "paid": "Paid"}.get(header.measure, "Reported")


def reserve_field(header: Header) -> str:
    """Name the field or column that holds the reserve to be carried."""
    return "unpaid" if header.measure == "both" else "ibnr"


def reserve_title(header: Header) -> str:
    return "Unpaid" if header.measure == "both" else ibnr_title(header)


def reserve(header: Header) -> float:
    """Return the reserve to be carried. A portfolio whose segments all failed has none."""
    return float(getattr(header, reserve_field(header)) or 0.0)


def reserve_meaning(header: Header) -> str:
    return RESERVE_WORDS[header.measure][1]


def view_title(view: str) -> str:
    return "Case development" if view == "case" else f"{view.capitalize()} view"


def titled(run: Run, measure: str, subject: str) -> str:
    """Return a title for something of one measure, which it names if there are several."""
    return (f"{measure} {subject}" if run.summary.joint else subject).capitalize()


def subject(header: Header) -> str:
    """Name the data: its file, and its segment if it is one."""
    source = header.source
    name = source.files[0].name if source.files else "A triangle passed from Python"
    return ", ".join([name, *(f"{column} {value}" for column, value in source.segment.items())])


def model_words(model: Model) -> str:
    """Describe a model, with the reason if any of its figures could not be had."""
    return model.description if model.status == OK else f"{model.description}. {model.status}"


def stated(header: Header) -> list[tuple[str, str]]:
    """Return the purpose, basis, currency and preparer."""
    said = header.about.model_dump()
    if isinstance(header, Summary):
        said["currency"] = currency(header)
    return [(name.capitalize(), text or "not stated") for name, text in said.items()]


def search_settings(header: AnySummary) -> list[tuple[str, str]]:
    """Return the settings of a search that had an effect on it."""
    used, preset = header.settings, f"“{header.settings.preset}”"
    if used.preset == "default" and header.measure == "both":
        preset = "“faded”"
    if used.preset in ("default", "faded") and header.pool is not None:
        preset = "“pooled”" if isinstance(header, Summary) else f"“pooled”, or {preset} outside a pool"
    pairs = [
        ("Space", f"the preset {preset}" if used.preset else "given by the preparer"),
        ("Search", used.search),
        ("Score", score_title(used)),
        ("Rule", f"{used.rule}: {RULES[used.rule]}"),
        ("Origins weighted", "by the size of their actual increment" if used.weighted else "equally"),
    ]
    optional = {
        "Diagonals asked for": (used.n_splits, used.n_splits is not None),
        "α": (used.alpha, used.metric == "alpha_cdr"),
        "Bias penalty": (used.bias_penalty, used.bias_penalty != 0),
        "Weight of a diagonal against the next": (used.recency, used.recency != 1),
        "Trials": (used.n_trials, used.search == "optuna"),
        "Sampler": (used.sampler, used.sampler is not None),
        "Time limit in seconds": (used.timeout, used.timeout is not None),
        "AvE and CDR pursued together": (used.pareto, used.pareto),
        "Bootstrap behind the score": (f"{used.kind}, {used.n_sims:,} draws", used.metric == "rmsep"),
        "Seed": (used.seed, True),
    }
    return pairs + [(name, setting(name, value)) for name, (value, applies) in optional.items() if applies]


def command_words(header: Header) -> list[str]:
    """Return the words of the command, in double quotes where those mean the same in every shell."""

    def quoted(word: str) -> str:
        if re.fullmatch(r"[\w./:=-]+", word):
            return word
        return f'"{word}"' if re.fullmatch(r"[\w./:=,+&()' -]*", word) else shlex.quote(word)

    return [quoted(word) for word in header.command]


def ranked_warnings(summary: Summary) -> list[tuple[str, float]]:
    """Return every warning with the amount that it bears on, the largest first.

    That is the warning's own amount if the record has one. Otherwise a doubt over the data or the model bears on the
    whole reserve, one over the bootstrap on its error, and one over the backtest on the range of the tied candidates.
    """
    whole, (low, high) = abs(reserve(summary)), summary.ibnr_range
    own = {str(unseen): unseen.worth for unseen in summary.unseen} | summary.stakes
    stakes = dict.fromkeys(summary.data.warnings, whole)
    for text in summary.warnings:
        stakes[text] = next((worth for said, worth in own.items() if text.endswith(said)), whole)
    if summary.ranges:
        stakes |= dict.fromkeys(summary.ranges.warnings, min(summary.ranges.sd, whole)) | stakes
    if summary.risk:
        stakes |= dict.fromkeys(summary.risk.warnings, min(summary.risk.rmsep, whole))
    stakes |= {test.meaning: min(high - low, whole) for test in summary.mack_tests if test.misleads}
    return sorted(stakes.items(), key=lambda pair: -pair[1])


def all_warnings(summary: Summary) -> list[str]:
    return [text for text, _ in ranked_warnings(summary)]


def leading_warnings(summary: Summary, n_lines: int) -> list[str]:
    """Return the first warnings that bear on the first page's figures, as many as fit in ``n_lines``."""
    shown = []
    for warning in all_warnings(summary):
        if not warning.startswith(BY_FORMULA):
            of_bootstrap = summary.ranges and summary.risk and warning in summary.risk.warnings
            text = shorten(f"Plain bootstrap: {warning}" if of_bootstrap else warning, 3 * _LINE)
            n_lines -= math.ceil(len(text) / _LINE)
            if n_lines < 0:
                break
            shown.append(text)
    return shown


def judged_effect(header: AnySummary) -> float:
    """Return what the entries of a judgements file add to the ultimate, and to the range of tied candidates."""
    return 0.0 if header.selected_ultimate is None else header.ultimate - header.selected_ultimate


def standing(summary: Summary) -> str:
    """Say so if the model that carries the reserve has a worse score than a baseline."""
    own = summary.models[0].score
    better = [
        model.label
        for model in summary.models
        if model.candidate is None and model.label not in (BOOKED, SELECTED_MODEL)
        if own is not None and model.score is not None and beats(model.score, own)
    ]
    if not better:
        return ""
    return f"The {summary.models[0].label.lower()} model scored worse than {' and '.join(better)}."


def better_on_ave(validation: Validated) -> list[str]:
    """Return the baselines whose AvE, out of sample, was lower than that of selecting."""
    return [name for name, score in validation.ave.items() if beats(score, validation.ave[SELECTION])]


def blend_note(summary: Summary) -> str:
    """Say whose factors and risk a blend shows; empty for a single model."""
    if summary.models[0].method != "blend":
        return ""
    return (
        "A blend has no single set of factors, so the factors and the risk figures are those of the nearest "
        f"single model: {summary.working.description}."
    )


def left_out(summary: PortfolioSummary) -> str:
    """Say what a portfolio's totals leave out."""
    return failed_words(summary) if summary.n_failed else "The totals cover every segment."


def kept_segments(summary: PortfolioSummary) -> str:
    """Say how many segments kept last valuation's model; empty if none was given."""
    if (previous := summary.previous) is None:
        return ""
    new = summary.n_selected - previous.n_kept - previous.n_changed
    fresh = "an IBNR" if ibnr_title(summary) == "IBNR" else "a reserve"
    return (
        f"Last valuation's model is kept in {counted(previous.n_kept, 'segment')} "
        f"and changed in {previous.n_changed:,}."
        + f" {counted(new, 'selected segment')} had none." * bool(new)
        + f" A fresh choice in all would have booked {fresh} of {amounts(summary)(previous.fresh_ibnr)}"
        + (", before judgements." if summary.judgements else ".")
    )


def varied_parameters(candidates: pd.DataFrame) -> "dict[str, pd.Series[bool]]":
    """Return each parameter that takes several values, with a mask of the candidates whose method has it."""
    of_priors = {p.name for method in METHODS.values() for p in parts_of(method).prior.parameters}
    found = {}
    for name in sorted(PARAMETERS, key=lambda name: name not in of_priors):
        has_it = candidates["method"].isin([c for c, method in METHODS.items() if name in defaults(method)])
        if name in candidates and candidates[name][has_it].nunique(dropna=False) > 1:
            found[name] = has_it
    return found


RUN_OFF, SURPRISE, NEW_ORIGINS = "expected run-off", "actual against expected", "new origins"
_STEP_MEANINGS = {
    "restated data": "Past figures were changed in the data",
    "refitted parameters": "The same model, updated with the new experience",
    "change of model": "Other models or settings than last time's, apart from judgements",
    NEW_ORIGINS: "Newly earned business, in periods of cover added since",
    "newly earned": "Newly earned business, in periods that were not over last time",
    "exchange rates": "Last time's figures at today's rates, less at the old ones",
    "origins removed": "Periods of cover no longer in the data",
    "prior origins": "The oldest periods, which are carried as one amount",
    "corrections": "A corrected fault, or a change between whole origins and the earned part",
    "segments added": "Segments that are new, or had no reserve last time",
    "segments removed or failed": "Segments that have gone, or have no reserve now",
    "not analysed": "Segments whose change could not be split into steps",
    "judgements": "This valuation's, less last time's",
}


def step_meaning(header: Header, step: str) -> str:
    """Say what a step of the movement is; empty if its name says it all."""
    moved = {None: "Development", "reported": "Newly reported losses"}.get(header.measure, "Payments")
    own = {
        RUN_OFF: f"{moved} expected since then",
        SURPRISE: "The effect of what came unexpectedly, before refitting",
    }
    return (_STEP_MEANINGS | own).get(step, "")


def step_title(step: str) -> str:
    return {"opening": "Booked last time", "closing": "Now"}.get(step, step.capitalize())


def no_cash_flows(header: Header) -> str:
    """Say why a record has no cash flows."""
    why = {
        "reported": "they come from the paid pattern, and reported losses alone give none",
        None: "they need paid losses, and the data does not say what it holds. See --paid",
    }.get(header.measure)
    return f"There are no cash flows: {why}." if why else "This record has no cash flows."

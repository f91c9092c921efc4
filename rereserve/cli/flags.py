"""The groups of flags that commands share. Nothing heavy is imported, so that ``--help`` is instant."""

import functools
import inspect
import json
import tomllib
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

from rereserve.errors import InputWarning, SettingError
from rereserve.reading.options import ReadOptions

Flags = dict[str, Any]
#: Each flag's type and help. One that is not given is left out, so that the library's default holds.
Group = Mapping[str, tuple[Any, str]]

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
Runs = Annotated[Path, typer.Option(help="Folder for run records and the MLflow store.")]
RunsBeside = Annotated[
    Path | None, typer.Option(help="Folder for the result. By default, the one that holds RUN.")
]
RunFolder = Annotated[Path, typer.Argument(metavar="RUN", help="A run's folder.", show_default=False)]
Discount = Annotated[
    str | None,
    typer.Option(
        help="Discount the cash flows at a yearly rate, such as 0.03, or on a file with the columns term and rate."
    ),
]
Jobs = Annotated[int, typer.Option(help="Workers to use; -1 for one on each core.")]

READING: Group = {
    option.name: (
        option.metadata["type"],
        option.metadata["help"]
        + (
            f" One of: {' '.join(valid)}"
            if (valid := option.metadata["choices"]) and isinstance(valid[0], str)
            else ""
        ),
    )
    for option in fields(ReadOptions)
}
MODEL: Group = {
    "method": (str, "cl, bf, gcc, benktander, additive or elr."),
    "apriori": (float, "Expected loss ratio, for bf, benktander and elr."),
    "decay": (float, "For gcc: 0 gives the chain ladder, 1 the Cape Cod. Default 0.75."),
    "trend": (float, "Yearly growth of the loss ratio."),
    "n_periods": (int, "Use the ratios of this many latest origins. Default all."),
    "drop_high": (int, "Highest ratios to drop at each age."),
    "drop_low": (int, "Lowest ratios to drop at each age."),
    "drop_rule": (str, "Look for them in the window (default) or the whole column."),
    "average": (str, "volume (default), simple or median."),
    "tail": (float, "Factor from the oldest age to ultimate."),
    "tail_curve": (str, "Fit the tail instead: exponential or inverse-power."),
    "tail_periods": (int, "Periods that the curve runs on past the oldest age. Default 100."),
    "tail_fit_from": (int, "First development whose factor the curve is fitted to. Default 1."),
    "tail_fit_to": (int, "Last development whose factor the curve is fitted to."),
    "tail_attach_at": (int, "Development from which the curve replaces the triangle's factors."),
    "ldf": (list[str], "Typed factors by development, such as 1=1.85,2=1.3."),
    "pattern": (Path, "Take all factors from this benchmark file, or from this other triangle."),
    "on_level": (list[str], "Factors on exposure by origin, such as 1996=1.08."),
    "rate_changes": (list[str], "Rate changes by date or origin, such as 1996-07-01=0.05."),
    "policy_months": (int, "Months over which a rate change is earned. Default 12."),
    "loss_level": (list[str], "Factors that bring losses to one level, by origin, such as 1996=0.75."),
    "origin_methods": (list[str], "Another method for some origins, such as 1988=cl,1997=elr."),
    "set": (
        list[str],
        "Any parameter as NAME=VALUE, in JSON or TOML: exclude=[[2005,1]], tail={exponential=2}.",
    ),
}
DRAWS: Group = {
    "n_sims": (int, "Bootstrap draws. Default 10,000 for risk, 5,000 for select, 1,000 with --by."),
    "kind": (str, "Bootstrap of increments, odp (default), or of link ratios, mack."),
    "seed": (int, "Seed of the random numbers. Default 0."),
}
SEARCH: Group = {
    "space": (
        str,
        "default, wide, faded, pooled, decay, paper-swiss, paper-quarterly, a .toml file, or a run.json.",
    ),
    "metric": (str, "matched-cdr (default), cdr, ave, alpha-cdr, rmsep or rmsep-formula."),
    "rule": (str, "consensus (default), best (the published rule), one-se or blend."),
    "splits": (int, "Diagonals to hold out. Default the latest 70%, at most 24."),
    "search": (str, "grid (default), optuna or two-step."),
    "weighted": (bool, "Weight origins by the size of their increment. On by default."),
    "alpha": (float, "For alpha-cdr: 0 gives AvE, 1 gives CDR. Default 0.5."),
    "bias_penalty": (float, "Add this multiple of each diagonal's absolute mean error."),
    "recency": (float, "Each diagonal counts this many times as much as the next."),
    "n_trials": (int, "Optuna trials. Default 200."),
    "timeout": (float, "Seconds after which Optuna starts no more trials."),
    "previous": (str, "Last valuation's run. Its choice stands until the evidence moves it."),
    "horizon": (int, "Diagonals ahead at which each fit is scored. Default 1; 4 is a year of quarters."),
    "view_weights": (list[str], "With both measures, such as paid=0.25,reported=0.5,case=0.25."),
    "pareto": (bool, "Have Optuna pursue AvE and CDR together."),
    **DRAWS,
}
RISK: Group = {
    **DRAWS,
    "kind": (str, "odp (default), mack, trapezoid (one year) or bayes (chain ladder)."),
    "scale": (str, "For odp: a variance per age, development (default), or one for all, constant."),
    "noise": (str, "Process noise: gamma (default), odp or normal."),
    "error": (str, "total (default), process or parameter."),
    "tail_noise": (str, "How an uncertain tail is drawn: lognormal (default), normal or none."),
    "tail_se": (float, "Standard error of the tail factor. Default 0, or an exponential tail's own."),
    "tail_sigma": (float, "Mack's sigma for the tail: an amount C develops with variance sigma^2 * C."),
    "apriori_sd": (float, "Standard deviation of the a-priori loss ratio. Fixed if not given."),
    "redraw": (bool, "Redraw degenerate resamples. On by default."),
    "max_roughness": (float, "Also redraw when a second difference of the factors exceeds this."),
    "roughness_from": (int, "First development period that the roughness rule looks at."),
    "quantiles": (str, "Levels for quantiles and TVaR, such as 0.75,0.995."),
    "recentre": (bool, "Shift the quantiles and TVaR so that the simulated mean is the best estimate."),
    "confidence": (float, "Confidence level of the IFRS 17 risk adjustment. Default 0.75."),
    "margin": (float, "An amount above the reserve, whose confidence level is wanted."),
    "cost_of_capital": (float, "Yearly cost of capital. Default 0.06."),
    "discount_rate": (float, "Yearly rate that discounts the cost of capital. Default 0."),
}
RANGES: Group = {
    "correlation": (str, "Between segments: a number from 0 to 1, or a file with a matrix."),
    "range": (list[str], "Any setting of the calibrated ranges as NAME=VALUE: doubt=0.2, confidence=0.8."),
}
ABOUT: Group = {
    "purpose": (str, "What the valuation is for."),
    "basis": (str, "gross or net."),
    "currency": (str, "Currency and units of the amounts. With --fx, that of the totals."),
    "preparer": (str, "Who prepared it."),
}
OUTPUT: Group = {
    "report": (bool, "Write the HTML report. On by default."),
    "workbook": (bool, "Write the Excel workbook. On by default."),
    "mlflow": (bool, "Log to MLflow. On by default."),
    "all_candidates": (bool, "Make every candidate an MLflow child run, not only the leaders."),
}


def assigned(assignments: list[str], flag: str, example: str, earlier: Flags | None = None) -> Flags:
    """Return the values of a flag that is given as NAME=VALUE, laid over the ``earlier`` ones."""
    from rereserve.review.layering import layered, lost, subjects

    values = earlier or {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        if not equals:
            raise SettingError(f"{flag} takes NAME=VALUE, such as {example}, not {assignment!r}.")
        before, values = values, layered(values, {name.strip().replace("-", "_"): value_of(text.strip())})
        for _, words in lost(subjects(before), subjects(values)):
            warnings.warn(
                f"{flag} {assignment} conflicts with an earlier flag, whose {words}.",
                InputWarning,
                stacklevel=1,
            )
    return values


def paired(texts: list[str], name: str) -> Flags:
    """Return the values of a flag that is given as KEY=VALUE,KEY=VALUE, once or more."""
    text = ",".join(texts)
    entries = list(
        dict.fromkeys(tuple(part.strip() for part in entry.split("=")) for entry in text.split(","))
    )
    if any(len(entry) != 2 for entry in entries) or len({entry[0] for entry in entries}) < len(entries):
        raise SettingError(
            f"--{name.replace('_', '-')} takes pairs like KEY=VALUE,KEY=VALUE, with each key once, not {text!r}."
        )
    return {key: value_of(value) for key, value in entries}


def warn_of_repeats(words: Sequence[str]) -> None:
    """Warn of a flag that holds one value and is given several, since only the last counts."""
    adding = [
        name for group in (MODEL, SEARCH, RANGES) for name, (kind, _) in group.items() if kind == list[str]
    ]
    given: dict[str, dict[str, None]] = {}
    for word, following in zip(words, [*words[1:], "--"], strict=False):
        flag, equals, value = word.partition("=")
        if (
            flag.startswith("--")
            and flag[2:].replace("-", "_") not in adding
            and (equals or following[:2] != "--")
        ):
            given.setdefault(flag, {})[value if equals else following] = None
    for flag, values in given.items():
        if len(values) > 1:
            text = (
                f"{flag} is given as {' and as '.join(values)}. It holds one value, so only the last counts."
            )
            warnings.warn(text, InputWarning, stacklevel=1)


def value_of(text: str) -> Any:
    """Read JSON, TOML or a number such as .05; anything else is text."""
    for parse in (json.loads, lambda value: tomllib.loads(f"value = {value}")["value"], _decimal):
        try:
            return parse(text)
        except ValueError:
            continue
    return text


def _decimal(text: str) -> float:
    # float alone would also take words such as "nan".
    return float(text if "." in text else "")


def with_groups(**groups: Group) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the flags of each group, and pass it those that were given as one dict per group."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        own = [p for p in inspect.signature(command).parameters.values() if p.name not in groups]
        added = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[
                    kind | None,
                    typer.Option(help=text, rich_help_panel=title.capitalize(), show_default=False),
                ],
            )
            for title, group in groups.items()
            for name, (kind, text) in group.items()
        ]

        @functools.wraps(command)
        def run(**values: Any) -> None:
            given = {
                title: {name: value for name in group if (value := values.pop(name)) not in (None, [])}
                for title, group in groups.items()
            }
            command(**values, **given)

        run.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in [*own, *added]}
        return run

    return decorate

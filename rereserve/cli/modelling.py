"""The commands on one given model: fit and risk."""

from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rereserve.cli import ranging, terminal, views
from rereserve.cli.flags import Flags, assigned, paired, value_of
from rereserve.cli.terminal import Amounts, heading, pairs, percent, table
from rereserve.errors import SettingError
from rereserve.estimators.access import inputs_of
from rereserve.estimators.base import Method
from rereserve.estimators.inputs import PAID
from rereserve.estimators.joint import CASE, CaseDevelopment, Joint, for_paid
from rereserve.estimators.joint_doubts import joint_doubts
from rereserve.estimators.methods import METHODS
from rereserve.estimators.parameters import PARAMETERS
from rereserve.estimators.parts.tails import TAIL
from rereserve.estimators.plausibility import doubts, driving_ratio, input_doubts, numbered_periods
from rereserve.estimators.wording import describe, given_names, reported_alone, typed_inputs
from rereserve.kernel.tails import TailCurve
from rereserve.portfolio.rows import BOTH_AMOUNTS
from rereserve.reading.reader import read_triangle
from rereserve.search_spaces.files import estimator_from_plain, settings_to_plain, to_plain
from rereserve.selection.backtest import hindsight_rmse_of
from rereserve.triangle.pair import TrianglePair

if TYPE_CHECKING:
    from rereserve.records.record import Run
    from rereserve.uncertainty.risk import Risk, RiskOptions


def estimator(flags: Flags, inherited: Method | None = None) -> Method:
    settings = {"method": inherited.code, **flags} if inherited else dict(flags)
    if "method" not in settings:
        raise SettingError(f"Name the method with --method: {', '.join(METHODS)}.")
    method, settings = settings["method"].lower(), _settings(settings)
    if inherited and method in METHODS:
        from rereserve.review.judgements import inheriting

        return inheriting(inherited, method, settings)
    return estimator_from_plain(method, settings)


def _settings(flags: Flags) -> Flags:
    settings = {name: value for name, value in flags.items() if name not in ("method", "set")}
    for name in [name for name in settings if name in PARAMETERS and PARAMETERS[name].keys]:
        settings[name] = paired(settings[name], name)
    if "pattern" in settings:
        from rereserve.api.assumptions import read_pattern

        settings["pattern"] = to_plain(read_pattern(settings["pattern"]))
    if curve := {
        name.removeprefix("tail_"): settings.pop(name) for name in flags if name.startswith("tail_")
    }:
        shape = curve.pop("curve", "").replace("-", "_")
        if shape not in TAIL.tags or "tail" in settings:
            raise SettingError(
                "A fitted tail needs --tail-curve exponential or inverse-power, and no --tail."
            )
        settings["tail"] = {shape: curve.pop("periods", TailCurve.n_periods), **curve}
    return assigned(flags.get("set", []), "--set", "fade=0.9", settings)


def assumed(model: Method, flags: Flags) -> list[str]:
    """Warn of an a-priori that the user did not choose."""
    given = "apriori" in flags or any(text.startswith("apriori") for text in flags.get("set", []))
    if not flags or given or "apriori" not in model.get_params():
        return []
    return [
        f"No a-priori loss ratio was given, so {model.get_params()['apriori']} is assumed. Set --apriori."
    ]


def _warnings(model: Method, flags: Flags, one_year: bool = False) -> list[str]:
    signs = filter(
        None,
        (
            typed_inputs(model),
            *input_doubts(model),
            *doubts(model),
            driving_ratio(model),
            numbered_periods(model, one_year),
        ),
    )
    return list(dict.fromkeys([*model.triangle_.warnings, *assumed(model, flags), *signs, *model.fallbacks_]))


def _model_json(model: Method) -> Flags:
    return {
        "method": model.code,
        "params": settings_to_plain(model.get_params()),
        "description": describe(model),
    }


def fit(file: Path, reading: Flags, flags: Flags, as_json: bool) -> None:
    data = read_triangle(file, **reading)
    if isinstance(data, TrianglePair) or flags.get("method") == CASE:
        return _fit_both(file, data, flags, as_json)
    model = estimator(flags).fit(data)
    warnings, rmse, origins = _warnings(model, flags), hindsight_rmse_of(model), model.summary()
    if as_json:
        terminal.emit(
            {
                **{name: float(origins[name].sum()) for name in ("ibnr", "ultimate", "latest")},
                "unearned": float(model.unearned_.sum()),
                **_model_json(model),
                "origins": terminal.records(origins.reset_index()),
                "ldf": [row["ldf"] for row in terminal.records(model.ldf_.to_frame())],
                "tail": model.tail_,
                "measure": model.triangle_.measure,
                "hindsight_rmse": rmse,
                "reading": dict(model.triangle_.reading),
                "warnings": warnings,
            }
        )
    else:
        amount = Amounts(model.ultimate_.abs().max())
        views.reading(file, model.triangle_.reading)
        heading(describe(model))
        hindsight = [] if rmse is None else [("hindsight RMSE", amount(rmse, 2))]
        pairs([*views.totals(origins.sum(), model.triangle_.measure, amount), *hindsight])
        views.reserve(origins, model.triangle_.measure, model.triangle_.reading)
        views.fitted_unearned(origins)
    return terminal.warn(warnings)


def _fit_both(file: Path, data: Any, flags: Flags, as_json: bool) -> None:
    """Fit case development, or the same method to each measure."""
    model: Joint | CaseDevelopment
    if flags.get("method") == CASE:
        model, warnings = CaseDevelopment().set_params(**_settings(flags)).fit(data), list(data.warnings)
    else:
        each = estimator(flags)
        model = Joint(for_paid(each), each).fit(data)
        views_ = {name: view for name, view in model.views_.items() if isinstance(view, Method)}
        warnings = [f"On {name}: {text}" for name, view in views_.items() for text in _warnings(view, flags)]
        warnings += filter(None, [reported_alone(given_names(each))])
    warnings += [text for _, _, text in joint_doubts(model)]
    origins = model.summary()
    if as_json:
        totals = {name: float(origins[name].sum()) for name in ("ibnr", "ultimate", "latest", *BOTH_AMOUNTS)}
        rest = {
            "unearned": float(model.unearned_.sum()),
            "method": model.code,
            "description": model.describe(),
            "reading": dict(data.reading),
            "warnings": warnings,
        }
        terminal.emit(
            {**totals, "measure": "both", "origins": terminal.records(origins.reset_index()), **rest}
        )
    else:
        views.reading(file, data.reading)
        heading(model.describe())
        views.reserve(origins, "both", data.reading)
        views.fitted_unearned(origins)
    terminal.warn(warnings)


def risk(
    source: Path,
    reading: Flags,
    flags: Flags,
    options: Flags,
    ranges: Flags,
    years: int | None,
    jobs: int,
    as_json: bool,
) -> None:
    from rereserve.records.record import PortfolioRun
    from rereserve.records.store import load_run
    from rereserve.uncertainty.risk import RiskOptions, measure_risk

    if "quantiles" in options:
        options = {**options, "quantiles": [value_of(level) for level in options["quantiles"].split(",")]}
    run = load_run(source) if source.is_dir() or source.name == "run.json" else None
    if run and (flag := next(iter({**reading, **flags}), "").replace("_", "-")):
        raise SettingError(
            f"A run fixes its data and model, so --{flag} does not apply. Give the file instead."
        )
    if isinstance(run, PortfolioRun):
        return ranging.portfolio(run, ranges, options, years, as_json)
    if years is not None:
        raise SettingError(
            "--past-years needs a portfolio's run: one triangle has too few diagonals to tell."
        )
    base: RiskOptions | None = None
    if run:
        model, base, understood, warnings = _from_run(run)
    else:
        if isinstance(data := read_triangle(source, **reading), TrianglePair):
            raise SettingError(
                "The risk of a file takes one measure, so give --paid or --reported alone. For the ranges on "
                "both, make a run with `rereserve select` and give its folder."
            )
        model = estimator({"method": "cl", **flags}).fit(data)
        understood, warnings = model.triangle_.reading, _warnings(model, flags, one_year=True)
    if run and inputs_of(model).year_ends:
        return _ranges_alone(run, ranges, options, as_json)
    settings = replace(base or RiskOptions(), **options)
    found = measure_risk(model, inputs_of(model), settings, n_jobs=jobs, progress=terminal.interactive())
    calibrated = ranging.simulated(run or model, ranges, options).summary()
    warnings += [*found.warnings, *calibrated.warnings]
    if as_json:
        extra = {"ibnr": found.best_estimate, "reading": dict(understood), "warnings": warnings}
        terminal.emit({**asdict(found), **_model_json(model), **extra, "ranges": asdict(calibrated)})
    else:
        views.reading(source, understood)
        ranging.show(calibrated, Amounts(calibrated.ultimate))
        heading(f"Plain bootstrap{' of whole origins' if model.unearned_.any() else ''}: {describe(model)}")
        _show_risk(found, model.triangle_.measure, *views.ratio_style(model.summary(), understood))
    return terminal.warn(warnings)


def _ranges_alone(run: "Run", ranges: Flags, options: Flags, as_json: bool) -> None:
    calibrated = ranging.simulated(run, ranges, options).summary()
    warnings = ["Year ends with an interim valuation have no plain bootstrap.", *calibrated.warnings]
    if as_json:
        terminal.emit({"ranges": asdict(calibrated), "warnings": warnings})
    else:
        ranging.show(calibrated, Amounts(calibrated.ultimate))
    terminal.warn(warnings)


def _from_run(run: "Run") -> tuple[Method, "RiskOptions | None", tuple[tuple[str, str], ...], list[str]]:
    from rereserve.records.record import measure_runs
    from rereserve.records.settings import recorded_inputs

    summary = run.summary
    warnings = list(summary.data.warnings)
    name, view = next((name, view) for name, view in measure_runs(run).items() if view.summary.models)
    if summary.joint:
        warnings.append(f"The run is on both measures. The bootstrap is that of its {name} view.")
    if summary.judgements:
        warnings.append("The bootstrap is that of the booked model, without any amounts added by judgement.")
    if view.summary.models[0].method == "blend":
        warnings.append(
            "The run's reserve is a blend. These figures are those of the single model nearest to it."
        )
    return (
        view.summary.working.estimator().fit(recorded_inputs(run).measures[name]),
        summary.risk_options,
        summary.data.reading,
        warnings,
    )


def _show_risk(risk: "Risk", measure: str | None, ratio: str, written: Callable[[float], str]) -> None:
    amount, options = Amounts(max(abs(risk.best_estimate), risk.rmsep)), risk.options
    lines = [
        ("best estimate", amount(risk.best_estimate)),
        ("simulated mean", amount(risk.mean)),
        ("rMSEP", f"{amount(risk.rmsep)} (Monte Carlo error {amount(risk.rmsep_standard_error)})"),
        ("coefficient of variation", percent(risk.coefficient_of_variation)),
        (
            "draws",
            f"{options.n_sims:,} of kind {options.kind}, {options.error} error, {percent(risk.redrawn)} redrawn",
        ),
    ]
    if risk.r_hat is not None:
        lines.append(("R-hat", f"{risk.r_hat:.3f} (near 1 when the chains agree)"))
    if closed := risk.closed_form:
        parts = f"process {amount(closed.process)}, parameter {amount(closed.parameter)}"
        lines.append(("closed-form rMSEP", f"{amount(closed.rmsep)} ({parts})"))
    pairs(lines + ([("a-priori", risk.apriori)] if risk.apriori else []))
    heading("Reserve distribution" + ", recentred on the best estimate" * options.recentre)
    table(
        ["Level", "Quantile", "TVaR"],
        [[f"{100 * q.level:g}%", amount(q.value), amount(q.tvar)] for q in risk.quantiles],
    )
    heading("Claims development result by future year")
    rows = [[year.year, amount(year.rmsep), amount(year.capital)] for year in risk.run_off]
    table(["Year", "rMSEP", "99.5% less mean"], rows)
    heading("Margins")
    moves = "payments" if measure == PAID else "development"
    spreads = {f"next year's {moves}": risk.next_year_payments, "closing reserve": risk.closing_reserve}
    lines = [
        ("one-year 99.5%", amount(risk.one_year_capital)),
        *((name, f"{amount(spread.mean)} (sd {amount(spread.sd)})") for name, spread in spreads.items()),
        (f"risk adjustment at {100 * options.confidence:g}%", amount(risk.risk_adjustment.amount)),
        (f"cost of capital at {100 * options.cost_of_capital:g}%", amount(risk.cost_of_capital_margin)),
    ]
    if margin := risk.given_margin:
        lines.append((f"confidence of a margin of {amount(margin.amount)}", percent(margin.confidence)))
    pairs(lines)
    if premium := risk.premium_risk:
        heading(f"Premium risk, as {ratio.lower()} (Cape Cod with decay {premium.decay:g})")
        pairs(
            (name.replace("_", " "), written(value))
            for name, value in asdict(premium).items()
            if name != "decay"
        )

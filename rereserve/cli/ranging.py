"""The calibrated ranges on the command line: their flags, and how they are shown."""

from collections.abc import Callable
from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any

from rereserve.cli import terminal
from rereserve.cli.flags import Flags, assigned
from rereserve.cli.terminal import Amounts, heading, pairs, percent, table
from rereserve.errors import DataError, SettingError
from rereserve.estimators.parameters import check_names
from rereserve.records.basis import rates_words

if TYPE_CHECKING:
    from rereserve.ranges.figures import Ranges
    from rereserve.ranges.options import RangeOptions
    from rereserve.records.record import PortfolioRun

_LEVELS = (0.5, 0.9, 0.99)
_SEGMENT_ROWS = 25


def settings_of(flags: Flags) -> Flags:
    """Return the settings of :class:`RangeOptions` that the flags name."""
    from rereserve.ranges.options import RangeOptions

    settings = assigned(flags.get("range", []), "--range", "doubt=0.2")
    check_names(list(settings), [setting.name for setting in fields(RangeOptions)], "--range")
    if "correlation" in flags:
        settings["correlation"] = _correlation(flags["correlation"])
    return settings


def options_of(flags: Flags, seed: int) -> "RangeOptions | None":
    from rereserve.ranges.options import RangeOptions

    settings: Flags = {"seed": seed} | settings_of(flags)
    return RangeOptions(**settings) if flags else None


def _correlation(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        pass
    from rereserve.api.assumptions import read_correlations

    try:
        return read_correlations(text)
    except DataError as error:
        raise SettingError(
            f"--correlation takes a number from 0 to 1, or a file with a matrix. {error}"
        ) from error


def show(ranges: "Ranges | None", amount: Callable[[float], str]) -> None:
    if ranges is None:
        return
    heading(f"Range of the reserve ({ranges.reserve_basis}; calibrated on US annual data)")
    adjustment, options = ranges.risk_adjustment, ranges.options
    spread = f" ({percent(ranges.coefficient_of_variation)} of the reserve)" * bool(ranges.reserve)
    lines = [
        ("reserve", amount(ranges.reserve)),
        ("standard deviation", amount(ranges.sd) + spread),
        ("quantiles", "; ".join(f"{100 * q.level:g}%: {amount(q.value)}" for q in ranges.quantiles)),
        ("one-year 99.5%", amount(ranges.one_year_capital)),
        (f"risk adjustment at {100 * adjustment.confidence:g}%", amount(adjustment.amount)),
        (f"cost of capital at {100 * options.cost_of_capital:g}%", amount(ranges.cost_of_capital_margin)),
    ]
    if ranges.n_segments > 1:
        number = isinstance(options.correlation, float)
        lines.append(
            ("correlation", f"{options.correlation:g} between segments" if number else "as in your matrix")
        )
    pairs(lines)


def simulated(source: Any, ranging: Flags, risk: Flags) -> Any:
    """Return the draws of a run or a fitted model. The flags that the bootstrap shares with them count too."""
    from rereserve.api.simulating import OF_THE_BOOTSTRAP, simulate
    from rereserve.records.range_tables import AS_IN_RISK

    recorded = getattr(getattr(source, "summary", None), "ranges", None)
    settings = {name: getattr(recorded.options, name) for name in ("n_sims", "seed")} if recorded else {}
    settings |= {name: risk[name] for name in (*AS_IN_RISK, *OF_THE_BOOTSTRAP) if name in risk}
    settings |= settings_of(ranging)
    return simulate(source, random_state=settings.pop("seed", 0), **settings)


def portfolio(run: "PortfolioRun", ranging: Flags, risk: Flags, years: int | None, as_json: bool) -> None:
    """Show a portfolio's ranges under other settings, and how those of past ``years`` fared."""
    from rereserve.api.range_checks import check_ranges
    from rereserve.api.simulating import OF_THE_BOOTSTRAP
    from rereserve.records.range_tables import AS_IN_RISK

    if others := [name for name in risk if name not in (*AS_IN_RISK, *OF_THE_BOOTSTRAP)]:
        raise SettingError(
            f"--{others[0].replace('_', '-')} is for the plain bootstrap of one triangle. Make a segment's run "
            "with `rereserve segment` first."
            + " For the ranges' draws, use --range n_sims=N."
            * ("n_sims" in others)
        )
    draws = simulated(run, ranging, risk)
    ranges, shares, past = draws.summary(), draws.by_segment(), None
    if years is not None:
        settings = asdict(draws.options) | {name: risk[name] for name in OF_THE_BOOTSTRAP if name in risk}
        if isinstance(settings["correlation"], dict):
            # A past valuation has other segments than the matrix names.
            del settings["correlation"]
        past = check_ranges(run, years, random_state=settings.pop("seed"), **settings)
    if as_json:
        found = {"ranges": asdict(ranges), "segments": terminal.records(shares), "warnings": ranges.warnings}
        terminal.emit(found | {"past": None if past is None else terminal.records(past)})
    else:
        amount = Amounts(ranges.ultimate)
        if rates := rates_words(run.summary):
            terminal.say(rates)
        show(ranges, amount)
        titles = {
            "reserve": "Reserve",
            "sd": "Standard deviation",
            "one_year_capital_share": "Share of one-year 99.5%",
        }
        titles["risk_adjustment_share"] = "Share of risk adjustment"
        heading("Segments" if len(shares) <= _SEGMENT_ROWS else f"The {_SEGMENT_ROWS} widest segments")
        rows = terminal.records(shares.nlargest(_SEGMENT_ROWS, "sd"))
        table(["Segment", *titles.values()], [[r["segment"], *(amount(r[n]) for n in titles)] for r in rows])
        if past is not None:
            _show_past(past, amount)
    terminal.warn(ranges.warnings)


def _show_past(past: Any, amount: Amounts) -> None:
    heading("Past one-year ranges against what happened")
    rows = []
    for valuation, own in past.groupby("valuation"):
        total, segments = own.iloc[-1], own["percentile"][:-1]
        inside = [percent(((segments - 0.5).abs() <= level / 2).mean()) for level in _LEVELS]
        rows.append(
            [valuation, len(segments), *inside, amount(total["result"]), percent(total["percentile"])]
        )
    inside_titles = [f"Inside the {level:.0%} range" for level in _LEVELS]
    table(["Valuation", "Segments", *inside_titles, "Total's result", "Its percentile"], rows)

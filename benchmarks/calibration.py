"""Fit the constants of the calibrated ranges to Schedule P, and see how often real outcomes fall inside them.

    python benchmarks/calibration.py [--fit] [--cache FILE]

Companies are dealt alternately to two halves, as in schedule_p.py. --fit finds the constants that make the first
half's outcomes at 1997 most likely, and prints them. Without it, the defaults are measured. An outcome's
percentile is the share of the draws below it. If the ranges are right, the percentiles are uniform.
"""

import argparse
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from harness import machine, require
from outcomes import Setup, all_outcomes
from scipy import optimize, special, stats

import rereserve as rr
from rereserve.ranges.draws import RangeDraws
from rereserve.ranges.hindsight import percentile
from rereserve.ranges.outlooks import Segment

RANGES = (0.5, 0.9, 0.99)
ONE_YEAR = "one_year"
PLAIN = {"multiple": 1, "joint_multiple": 1, "doubt": 0, "reported_doubt": 0, "tail_weight": 0}
N_SIMS = 2000
SCORES = special.ndtri((np.arange(N_SIMS) + 0.5) / N_SIMS)


def targets_of(setup):
    return ("paid", "reported") if setup.measure == "joint" else (setup.measure,)


def ordered(profile, on, options):
    """Return a segment's draws of a target, in rising order."""
    segment = Segment(profile, options)
    if on == ONE_YEAR:
        return segment.one_year.total()
    if on == "paid":
        return np.add(*segment.expected_paid())
    return segment.booked.sum() + segment.ultimate.total()


def surprise(draws, outcome):
    """Return minus the log of the density at ``outcome``, which past the last draw is that of the last."""
    if draws[-1] == draws[0]:
        return 0.0
    slope = np.interp(outcome, draws, np.gradient(draws, SCORES))
    return np.interp(outcome, draws, SCORES) ** 2 / 2 + np.log(slope)


def likeliest(options, names, cases):
    """Return ``options`` with the named constants fitted to cases of a profile, a target and its outcome."""

    def loss(values):
        trial = replace(options, **dict(zip(names, values, strict=True)))
        return np.mean([surprise(ordered(profile, on, trial), outcome) for profile, on, outcome in cases])

    bounds = [(0.0, 0.99 if name in ("emergence", "tail_weight") else 1.99) for name in names]
    start = [getattr(options, name) for name in names]
    found = optimize.minimize(loss, start, bounds=bounds, options={"eps": 0.005, "ftol": 1e-5})
    return replace(options, **dict(zip(names, found.x.round(2), strict=True)))


def measured(table, on, options):
    """Add each outcome's ``percentile``, and its CRPS as a share of the outcome."""
    levels = (np.arange(options.n_sims) + 0.5) / options.n_sims

    def scores(profile, outcome):
        draws = ordered(profile, on, options)
        crps = 2 * np.mean(((draws > outcome) - levels) * (draws - outcome))
        size = sum(profile.ultimate)
        return percentile(draws, outcome, size), crps / (size if on == ONE_YEAR else outcome), size

    percentiles, crps, sizes = zip(*map(scores, table.profile, table[on]), strict=True)
    return table.assign(percentile=percentiles, crps=crps, size=sizes)


def correlation(tables, same="company"):
    """Return the correlation of the outcomes' normal scores between segments with the ``same`` company or line."""
    pairs = [
        pair
        for table in tables
        for _, own in table.groupby(same)
        for pair in combinations(special.ndtri(own.percentile.clip(0.5 / N_SIMS, 1 - 0.5 / N_SIMS)), 2)
    ]
    return np.prod(pairs, axis=1).mean() / np.square(pairs).mean()


def at_1997(found, options, tuning):
    return [
        measured(table[table.tuning == tuning], on, options)
        for setup, table in found.items()
        if setup[2:] == (1997, "positive")
        for on in targets_of(setup)
    ]


def fitted(found):
    def cases(panel, targets):
        return [
            (profile, on, outcome)
            for setup, table in found.items()
            if setup[2:] == (1997, panel)
            for on in targets(setup)
            for profile, outcome in zip(table.profile[table.tuning], table[on][table.tuning], strict=True)
        ]

    widths = ["multiple", "joint_multiple", "doubt", "reported_doubt", "tail_weight"]
    options = likeliest(rr.RangeOptions(n_sims=N_SIMS), widths, cases("positive", targets_of))
    options = likeliest(options, ["emergence"], cases("positive", lambda _: [ONE_YEAR]))
    # Few segments with a reserve have no bootstrap, so they get the median error of the thin ones that have.
    thin = [p for p, _, _ in cases("others", targets_of) if p.error and p.ultimate != p.to_date]
    errors = [options.multiple * p.error / np.abs(np.subtract(p.ultimate, p.to_date)).sum() for p in thin]
    options = replace(options, unmeasured=round(np.median(errors), 1))
    return replace(options, correlation=round(correlation(at_1997(found, options, True)), 2))


def coverage(table):
    found = table.percentile
    inside = {f"in {width:.0%}": 100 * np.mean(np.abs(found - 0.5) <= width / 2) for width in RANGES}
    row = {"n": len(found), **inside, "above 99%": 100 * np.mean(found > 0.995)}
    row["KS"] = stats.kstest(found, "uniform").statistic
    return row | ({"CRPS %": 100 * table.crps.mean()} if "crps" in table else {})


def company_totals(table, on, options):
    """Return the percentile of the real total of each company that has several lines."""
    rows = []
    for _, own in table.groupby("company"):
        if len(own) > 1:
            draws = RangeDraws(own.profile.tolist(), options)
            total = (draws.expected_paid if on == "paid" else draws.ultimate).sum(axis=1).to_numpy()
            rows.append({"percentile": percentile(total, own[on].sum(), 0), "tuning": own.tuning.iloc[0]})
    return pd.DataFrame(rows)


def missed(setup, on, row):
    """Return the targets that a row of the whole panel at 1997 misses."""
    met = {"50%": 45 <= row["in 50%"] <= 57, "90%": 86 <= row["in 90%"] <= 94, "99%": row["in 99%"] >= 97}
    if setup.panel == "meyers":
        met = {"KS": row["KS"] <= 0.09, "CRPS": row["CRPS %"] <= 3.3} if on == "paid" else {}
    elif on == "paid":
        met |= {"KS": row["KS"] <= 0.08, "CRPS": row["CRPS %"] <= 4.6}
    return [name for name, holds in met.items() if not holds]


def label(setup, on):
    return f"{setup.measure}{', pooled' * setup.pooled}{f', on {on}' * (setup.measure == 'joint' and on != ONE_YEAR)}"


def report(found, options):
    tables, misses = {}, {}

    def add(title, name, table):
        tables.setdefault(title, {})[name] = coverage(table)

    for setup, table in found.items():
        if setup.panel == "others":
            table = table[[p.ultimate != p.to_date for p in table.profile]]
        for on in targets_of(setup):
            own, name = measured(table, on, options), label(setup, on)
            if setup.year == 1997 and setup.panel != "others":
                misses |= {
                    f"{name}, {setup.panel}: {what}": False for what in missed(setup, on, coverage(own))
                }
            add(f"{setup.year}, {setup.panel}: all", name, own)
            if setup.panel == "others":
                add("1997, others: without a bootstrap", name, own[[not p.error for p in own.profile]])
            if setup.panel != "positive":
                continue
            add(f"{setup.year}: other half", name, other := own[~own.tuning])
            if setup.year < 1997:
                continue
            add("1997: tuning half", name, own[own.tuning])
            add(
                "1997: all, with only the bootstrap's spread",
                name,
                measured(table, on, replace(options, **PLAIN)),
            )
            if setup in (Setup("paid", False), Setup("reported", False), Setup("joint", True)):
                thirds = pd.qcut(other["size"], 3, ["small", "middle", "large"])
                for group, part in [*other.groupby("line"), *other.groupby(thirds, observed=True)]:
                    add(f"1997: other half, {name}", group, part)
            for rho in (options.correlation, 0.0):
                totals = company_totals(own, on, replace(options, correlation=rho))
                add(f"Company totals, correlation {rho}: other half", name, totals[~totals.tuning])
        if setup.panel == "positive":
            own = measured(table[~table.tuning], ONE_YEAR, options)
            add(f"The year after {setup.year}: other half", label(setup, ONE_YEAR), own)
    for title, rows in sorted(tables.items()):
        table = pd.DataFrame(rows).T
        print(f"\n{title}\n{table.round(dict.fromkeys(table, 1) | {'KS': 3, 'CRPS %': 2}).to_string()}")
    other = at_1997(found, options, False)
    print(f"\nCorrelation on the other half: {correlation(other):.2f} within a company,", end=" ")
    print(f"{correlation(other, 'line'):.2f} within a line")
    require(misses)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fit", action="store_true")
    parser.add_argument("--cache", type=Path, help="keeps the selections and bootstraps between runs")
    arguments = parser.parse_args()
    print(machine())
    found = all_outcomes(arguments.cache)
    if arguments.fit:
        print(fitted(found))
    else:
        report(found, rr.RangeOptions(n_sims=N_SIMS))


if __name__ == "__main__":
    main()

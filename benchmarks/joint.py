"""What paid with reported, and pooling by line, gain on US Schedule P, and beside the best published models.

    python benchmarks/joint.py

A segment's signed error is (predicted - actual) / actual of its total at the oldest age known at the valuation,
which at 1997 is age 10. Companies are sorted by code and dealt alternately to two halves, and the defaults were
tuned on the first. A segment that fails counts as having no reserve.
"""

import time
import warnings

import numpy as np
import pandas as pd
from harness import DATA, machine, require

import rereserve as rr

BY, MEASURES = ["line", "company"], ["paid", "reported"]
BOTH = {"paid": "paid", "reported": "reported"}
MOST_ERROR = {None: [4.7, 4.8], "line": [4.35, 4.4]}
#: Kuo (2019), mean absolute error in % on paid.
DEEP_TRIANGLE = {
    "commercial_auto": 4.3,
    "other_liability": 10.9,
    "private_passenger_auto": 2.5,
    "workers_compensation": 4.6,
}


def schedule_p():
    return pd.read_csv(DATA / "schedule_p.csv.gz")


def of_segments(cells, keys):
    return cells.merge(keys[BY].drop_duplicates())


def known(cells, year=1997):
    return cells[cells.origin + cells.development <= year + 1]


def positive(cells):
    """Keep the segments whose premiums, cells up to 1997 and final totals are positive on both measures."""
    least = known(cells).groupby(BY)[[*MEASURES, "premium"]].min().min(axis=1)
    final = cells.query("development == 10").groupby(BY)[MEASURES].sum().min(axis=1)
    return of_segments(cells, least[(least > 0) & (final > 0)].reset_index())


def segments(cells, year=1997, **options):
    """Return the table of segments, by line and company, from a run that sees nothing after ``year``."""
    options = {"risk": False, "validate": False, "n_jobs": 1, "exposure": "premium"} | options
    with warnings.catch_warnings(action="ignore", category=rr.ReserveWarning):
        run = rr.select_portfolio(known(cells, year), BY, **options)
    return run.segments.set_index(pd.MultiIndex.from_frame(run.keys.astype({"company": int})))


def errors(cells, year=1997, **options):
    """Return each segment's signed errors in per cent, on paid and on reported."""
    table = segments(cells, year, **BOTH, **options)
    predicted = table[["expected_paid", "ultimate"]].set_axis(MEASURES, axis=1)
    latest = cells[cells.origin + cells.development == year + 1].groupby(BY)[MEASURES].sum()
    actual = cells[(cells.development == year - 1987) & (cells.origin <= year)].groupby(BY)[MEASURES].sum()
    return 100 * (predicted.fillna(latest) / actual - 1)


def beside_kuo(cells):
    ours = errors(of_segments(cells, pd.read_csv(DATA / "kuo_200.csv")), pool="line")["paid"].abs()
    by_line = ours.groupby("line").agg(segments="count", rereserve="mean")
    return by_line.assign(DeepTriangle=pd.Series(DEEP_TRIANGLE))


def beside_meyers(cells):
    """Both models are measured against the outcomes that Meyers gives."""
    his = pd.read_csv(DATA / "meyers_200.csv").query("basis == 'paid' and model == 'ipi'")
    ours = segments(of_segments(cells, his), pool="line", **BOTH)
    his = his.set_index(BY)
    predicted = pd.DataFrame(
        {"rereserve": ours["expected_paid"].fillna(ours["latest"]), "IPI": his["estimate"]}
    )
    missed = 100 * (predicted.div(his["outcome"], axis=0) - 1).abs()
    table = missed.groupby("line").mean()
    table.loc["all"] = missed.mean()
    return table


def in_small_pools(cells, size, seed=0):
    """Return the errors when each line's segments are dealt at random to pools of about ``size``."""
    keys = cells[BY].drop_duplicates().sample(frac=1, random_state=seed)
    lines = keys.groupby("line")["company"]
    number = lines.cumcount() % np.maximum(lines.transform("size") // size, 1)
    dealt = cells.merge(keys.assign(pool=keys["line"] + " " + number.astype(str)))
    return errors(dealt.assign(line=dealt["pool"]), pool="line")


def show(name, missed, tuning):
    tuned = missed.index.get_level_values("company").isin(tuning)
    figures = (
        f"{part['paid'].abs().mean():.2f} / {part['reported'].abs().mean():.2f} "
        f"({part['paid'].mean():+.2f} / {part['reported'].mean():+.2f})"
        for part in (missed, missed[tuned], missed[~tuned])
    )
    print(f"{name:24}", *figures, sep="   ", flush=True)


def main():
    print(machine())
    cells, targets = schedule_p(), {}
    sound = positive(cells)
    tuning = sorted(set(sound["company"]))[::2]
    print("\nMean absolute error in % on paid / reported (signed): all, tuning half, other half")
    for year in (1997, 1996, 1995):
        for pool, most in MOST_ERROR.items():
            show(f"{year}, pool={pool}", missed := errors(sound, year, pool=pool), tuning)
            if year == 1997:
                targets[f"errors at most {most} with pool={pool}"] = (missed.abs().mean() <= most).all()
    for size in (3, 5, 10):
        show(f"1997, pools of {size}", in_small_pools(sound, size), tuning)

    kuo, meyers = beside_kuo(cells), beside_meyers(cells)
    print(f"\n{kuo.round(2)}\n\n{meyers.round(2)}\n")
    targets["beats DeepTriangle in each line"] = (kuo["rereserve"] < kuo["DeepTriangle"]).all()
    targets["beats IPI overall"] = meyers.loc["all", "rereserve"] < meyers.loc["all", "IPI"]

    seconds = {}
    for name, options in {"paid": {"loss": "paid"}, "both": BOTH, "pooled": BOTH | {"pool": "line"}}.items():
        start = time.process_time()
        table = segments(cells, risk=True, validate=None, **options)
        seconds[name] = time.process_time() - start
        print(f"{name:8}{seconds[name]:5.1f} s", table["status"].value_counts().to_dict(), flush=True)
    targets["at most three times one measure"] = seconds["pooled"] <= 3 * seconds["paid"]
    require(targets)


if __name__ == "__main__":
    main()

"""How far each way of choosing misses the true ultimate on US Schedule P, and how steady the choice is.

    python benchmarks/schedule_p.py

Each segment is valued at 1997. Its signed error is (predicted - actual) / actual of its total at age 10.
Companies are sorted by code and dealt alternately to two halves. The defaults were tuned on the first.
"""

import warnings

import numpy as np
import pandas as pd
from harness import machine, require, schedule_p

import rereserve as rr

DEFAULT, STANDING = "default", "default, with 1996 as previous"
BASELINES = {"Plain CL": rr.ChainLadder(), "GCC 0.75": rr.CapeCod(0.75)}
OTHERS = [
    ("best", "cdr"),
    ("best", "matched_cdr"),
    ("one-se", "matched_cdr"),
    ("consensus", "ave"),
    ("blend", "matched_cdr"),
]
MOST_ERROR = {"paid": 6.1, "reported": 5.4}


def measure(X):
    """Return each choice's signed error in per cent, and what became of the model chosen a year before."""
    old = rr.ReserveSearch().fit(X.cut(X.last_diagonal - 1))
    standing = rr.ReserveSearch(previous=old)
    choices = {
        **BASELINES,
        **{f"{rule} by {metric}": rr.ReserveSearch(metric=metric, rule=rule) for rule, metric in OTHERS},
        DEFAULT: rr.ReserveSearch(),
        STANDING: standing,
    }
    actual = X.hindsight.cumulative[:, 9].sum()
    errors = {name: 100 * (model.fit(X).ultimate_.sum() / actual - 1) for name, model in choices.items()}
    return errors | {"kept": standing.kept_}


def interval(differences):
    """The mean, with a 95% bootstrap interval over segments."""
    means = np.random.default_rng(0).choice(differences, (10_000, len(differences))).mean(axis=1)
    low, high = np.quantile(means, [0.025, 0.975])
    return f"{differences.mean():+.2f} ({low:+.2f} to {high:+.2f})"


def gap(errors, choice, other):
    return (errors[choice].abs() - errors[other].abs()).to_numpy()


def means(errors):
    return pd.Series({name: f"{e.abs().mean():.2f} ({e.mean():+.2f})" for name, e in errors.items()})


def main():
    warnings.simplefilter("ignore", rr.ReserveWarning)
    print(machine())
    segments = {basis: schedule_p(basis) for basis in MOST_ERROR}
    tuning = sorted({company for triangles in segments.values() for _, company in triangles})[::2]
    targets = {}
    for basis, triangles in segments.items():
        index = pd.MultiIndex.from_tuples(triangles, names=["line", "company"])
        errors = pd.DataFrame(map(measure, triangles.values()), index=index)
        kept = errors.pop("kept")
        tuned = index.get_level_values("company").isin(tuning)
        halves = {"all": errors, "tuning half": errors[tuned], "other half": errors[~tuned]}
        lines = dict(iter(errors.groupby("line")))
        print(f"\n{basis}: mean absolute error in %, and in brackets the mean signed error")
        for groups in (halves, lines):
            table = pd.DataFrame({f"{name} ({len(part)})": means(part) for name, part in groups.items()})
            print(f"\n{table.to_string()}")
        print(f"\n{basis}: the default less the baselines, in points, with 95% intervals\n")
        for name, part in (halves | lines).items():
            print(f"{name:25}", *(f"{other} {interval(gap(part, DEFAULT, other))}  " for other in BASELINES))
        print(f"\n{basis}: segments that keep their 1996 model, and the cost in points\n")
        for name, part in halves.items():
            print(f"{name:25}{kept[part.index].mean():.1%}  {interval(gap(part, STANDING, DEFAULT))}")
        targets |= {
            f"{basis} error at most {MOST_ERROR[basis]}%": errors[DEFAULT].abs().mean() <= MOST_ERROR[basis],
            f"at least 75% kept on {basis}": kept.mean() >= 0.75,
            f"keeping costs at most 0.3 points on {basis}": gap(errors, STANDING, DEFAULT).mean() <= 0.3,
        }
    require(targets)


if __name__ == "__main__":
    main()

"""How far each way of choosing misses the true ultimate on US Schedule P.

    python benchmarks/schedule_p.py

Each segment is valued at 1997, and the error is abs(predicted - actual) / actual of its total at age 10.
Companies are sorted by code and dealt alternately to two halves. The defaults were tuned on the first.
"""

import warnings

import joblib
import numpy as np
import pandas as pd
from harness import machine, schedule_p

import rereserve as rr

DEFAULT = "ReserveSearch() with its defaults"
BASELINES = ("Plain CL", "GCC 0.75")


def reference_space(X):
    """Four windows, each drop on or off, and CL, 13 a-prioris or 8 decays: 352 candidates.

    Ratios are dropped only at the ages where at least two remain.
    """
    loss_ratio = rr.CapeCod(decay=1).fit(X).prior_.sum() / X.exposure.sum()
    development = {"n_periods": [3, 5, 7, None], "drop_high": [0, 1], "drop_low": [0, 1], "preserve": [2]}
    return [
        rr.Space(rr.ChainLadder(), **development),
        rr.Space(rr.BornhuetterFerguson(), **development, apriori=loss_ratio * np.linspace(0.7, 1.3, 13)),
        rr.Space(rr.CapeCod(), **development, decay=[0.1, 0.25, 0.5, 0.65, 0.75, 0.85, 0.95, 1]),
    ]


def errors(X):
    space = reference_space(X)
    choices = dict(zip(BASELINES, (rr.ChainLadder(), rr.CapeCod(0.75)), strict=True))
    for rule, metric in [
        ("best", "ave"),
        ("best", "cdr"),
        *((rule, "matched_cdr") for rule in ("best", "blend", "consensus")),
    ]:
        choices[f"Reference grid: {rule} by {metric}"] = rr.ReserveSearch(
            space, metric=metric, rule=rule, cv=6
        )
    for rule, metric in [("best", "cdr"), ("consensus", "ave"), ("consensus", "cdr")]:
        choices[f"Default space: {rule} by {metric}"] = rr.ReserveSearch(metric=metric, rule=rule)
    for rule in ("best", "one-se", "blend"):
        choices[f"Default space: {rule} by matched_cdr"] = rr.ReserveSearch(rule=rule)
    choices[DEFAULT] = rr.ReserveSearch()
    actual = X.hindsight.cumulative[:, 9].sum()
    with warnings.catch_warnings(action="ignore", category=rr.ReserveWarning):
        return {
            name: 100 * abs(model.fit(X).ultimate_.sum() - actual) / actual for name, model in choices.items()
        }


def interval(differences):
    """The mean, with a 95% bootstrap interval over segments."""
    means = np.random.default_rng(0).choice(differences, (10_000, len(differences))).mean(axis=1)
    low, high = np.quantile(means, [0.025, 0.975])
    return f"{differences.mean():+.2f} ({low:+.2f} to {high:+.2f})"


def main():
    print(machine())
    segments = {basis: schedule_p(basis) for basis in ("paid", "reported")}
    tuning = sorted({company for kept in segments.values() for _, company in kept})[::2]
    for basis, kept in segments.items():
        rows = joblib.Parallel(n_jobs=-1)(joblib.delayed(errors)(X) for X in kept.values())
        table = pd.DataFrame(rows, index=pd.MultiIndex.from_tuples(kept, names=["line", "company"]))
        tuned = table.index.get_level_values("company").isin(tuning)
        groups = {"all": table, "tuning half": table[tuned], "other half": table[~tuned]}
        print(f"\n{basis}: mean error in %\n")
        print(pd.DataFrame({name: part.mean() for name, part in groups.items()}).round(2).to_string())
        print(f"\n{basis}: by line\n")
        print(table.groupby("line").mean().T.round(2).to_string())
        print(f"\n{basis}: the default less each other choice, in points, with 95% intervals\n")
        for other in table.columns.drop(DEFAULT):
            print(f"{other:45}{interval((table[DEFAULT] - table[other]).to_numpy())}")
        print(f"\n{basis}: the default less the baselines, by group\n")
        for name, part in (groups | dict(iter(table.groupby("line")))).items():
            gaps = [f"{other} {interval((part[DEFAULT] - part[other]).to_numpy())}" for other in BASELINES]
            print(f"{name:25}{len(part):4}  {'   '.join(gaps)}")


if __name__ == "__main__":
    main()

"""The default choice in hindsight on the three triangles of Balona and Richman (2020), and Optuna beside the grid.

python benchmarks/papers.py
"""

import warnings

import numpy as np
from harness import DATA, machine, require

import rereserve as rr

TRIANGLES = {
    "swiss": (1997, "paper-swiss", 13),
    "liability": ("2014Q4", "paper-quarterly", 11),
    "property": ("2014Q4", "paper-quarterly", 11),
}


def main():
    warnings.simplefilter("ignore", rr.ReserveWarning)
    print(f"{machine()}\n\n| Triangle | Choice | Hindsight RMSE | IBNR | What came |\n|---|---|--:|--:|--:|")
    for name, (as_of, space, n_splits) in TRIANGLES.items():
        X = rr.read_triangle(DATA / f"{name}.csv", as_of=as_of)
        default = rr.ReserveSearch().fit(X)
        published = rr.ReserveSearch(space, metric="cdr", rule="best", cv=n_splits).fit(X)
        rows = {f"Default: {default.describe()}": default.results_.loc[default.best_index_]}
        rows["The paper's grid, lowest CDR"] = published.results_.loc[published.best_index_]
        rows |= dict(default.baselines().iterrows())
        came = (
            X.hindsight.to_frame().groupby("origin")["loss"].last()[default.latest_.index] - default.latest_
        )
        for choice, row in rows.items():
            print(
                f"| {name} | {choice} | {row['hindsight_rmse']:,.0f} | {row['ibnr']:,.0f} | {came.sum():,.0f} |"
            )

    X = rr.read_triangle(DATA / "swiss.csv", as_of=1997)
    search = rr.ReserveSearch("paper-swiss", metric="cdr", rule="best", cv=13)
    grid = search.fit(X).best_score_
    scores = [
        search.set_params(search="optuna", n_trials=200, random_state=n).fit(X).best_score_ for n in range(20)
    ]
    median = np.median(scores)
    print(
        f"\nSwiss CDR score: grid {grid:.2f}; Optuna over 20 seeds: median {median:.2f}, worst {max(scores):.2f}"
    )
    require({"Optuna's median within 1% of the grid": median <= 1.01 * grid})


if __name__ == "__main__":
    main()

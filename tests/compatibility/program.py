"""A program written against release 0.1.0, which uses every public name, argument and flag.

It must run unchanged on every later release. ``surface.py`` then reads each attribute and JSON field of what it
returns. It writes in the current folder.
"""

import contextlib
import io
import json
import shlex
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
import optuna
import pandas as pd
from sklearn.model_selection import cross_val_score

import rereserve as rr
from rereserve.cli.main import main

LOSSES = Path(__file__).parents[1] / "fixtures" / "stored-0.1.0" / "losses.csv"
READING = {
    **{"as_of": 2022, "origin": "Start", "development": "Age", "loss": "Paid", "exposure": "Volume"},
    **{
        "exposure_file": "volume.csv",
        "incremental": True,
        "layout": "long",
        "development_unit": "count-from-1",
    },
    **{"grain": "year", "year_end": 12, "decimal": ",", "date_order": "dmy", "encoding": "cp1252"},
    "sheet": "Claims",
}
DEVELOPMENT = {
    **{"n_periods": [5, None], "drop_high": [1], "drop_low": 0, "drop_rule": "column", "preserve": 2},
    **{"average": "simple", "tail": 1.02, "fade": 0.9, "exclude": [(2018, 2)], "exclude_diagonals": [2023]},
}
LIMITS = {"min_ratio": 0.9, "max_ratio": 3.0}
NOISE = {
    **{"noise": "normal", "error": "total", "tail_noise": "normal", "apriori_sd": 0.05, "redraw": False},
    **{"max_roughness": 5.0, "roughness_from": 2},
}
SCORING = {"weighted": False, "alpha": 0.3, "bias_penalty": 0.1, "recency": 0.9}
ABOUT = {"purpose": "Year-end", "basis": "gross", "currency": "EUR", "preparer": "Reserving"}
BARE = {"report": False, "workbook": False}
PLOTS = (
    *(
        "ranges",
        "development",
        "splits",
        "ratios",
        "scores",
        "validation",
        "trials",
        "parameters",
        "ave",
        "cdr",
    ),
    *("ibnr", "loss_ratios", "spread", "rmsep", "distribution", "run_off", "hindsight"),
)


def write_inputs():
    cells = pd.read_csv(LOSSES)
    cells.to_csv("losses.csv", index=False)
    paid = cells["loss"] - cells.groupby("origin")["loss"].shift(fill_value=0)
    named = pd.DataFrame({"Start": cells["origin"], "Age": cells["development"], "Paid": paid})
    named.to_excel("claims.xlsx", sheet_name="Claims", index=False)
    volume = cells.groupby("origin")["premium"].first().rename("Volume").rename_axis("Start")
    volume.to_csv("volume.csv", encoding="cp1252")
    lines = [
        cells.assign(line="motor"),
        cells.assign(line="home", loss=cells["loss"] + 9 * cells["development"]),
    ]
    pd.concat([*lines, cells[cells["origin"] > 2021].assign(line="new")]).to_csv("lines.csv", index=False)
    Path("space.toml").write_text(
        '[[space]]\nmethod = "gcc"\ndecay = [0.25, 0.5, 1]\nn_periods = ["all", 4]\n'
    )


def fixed_models():
    """Return results that involve no choice among candidates, so that their figures must never change."""
    X, found = rr.read_triangle(source="losses.csv"), {}
    found["triangle"], found["cells"] = X, X.to_frame()
    found["triangles"] = {
        "options": rr.read_triangle("claims.xlsx", **READING).to_frame(),
        "frame": rr.Triangle.from_frame(frame=X.to_frame(), as_of=2022).to_frame(),
        "constructor": rr.Triangle(
            cumulative=X.cumulative, periods=X.periods, exposure=X.exposure, hindsight=None, notes=X.notes
        ).to_frame(),
        "chainladder": rr.Triangle.from_chainladder(triangle=X.to_chainladder()).to_frame(),
        "cut": X.cut(diagonal=X.last_diagonal - 1).to_frame(),
        "grain": rr.Triangle.from_array(
            values=[[1, 2, 3, 4], [5, 6, 7, None], [8, 9, None, None], [9, None, None, None]],
            first_origin="2022H1",
            development_months=6,
            exposure=[9, 9, 9, 9],
        )
        .to_grain(grain="year", year_end=12)
        .to_frame(),
    }
    models = {
        "cl": rr.ChainLadder(**DEVELOPMENT, **LIMITS),
        "bf": rr.BornhuetterFerguson(apriori=0.7, trend=0.01, switch_at=0.9, **DEVELOPMENT, **LIMITS),
        "gcc": rr.CapeCod(decay=0.5, trend=0.01, switch_at=0.9, **DEVELOPMENT, **LIMITS),
        "benktander": rr.Benktander(apriori=0.7, n_iters=3, trend=0.01, **DEVELOPMENT, **LIMITS),
        "additive": rr.Additive(**DEVELOPMENT).set_params(exclude_diagonals=None),
        "curve": rr.ChainLadder(tail=rr.ExponentialTail(n_periods=5)),
    }
    for name, model in models.items():
        found[name] = model.fit(X=X, y=None)
        found[f"{name} summary"], found[f"{name} predict"] = model.summary(), model.predict(X=X.to_frame())
    found["prediction_error"] = rr.prediction_error(model=rr.CapeCod(), X=X)
    found["one_year_error"] = rr.one_year_error(model=rr.ChainLadder(), X=X)
    found["run_off_error"] = rr.run_off_error(model=rr.ChainLadder(), X=X)
    found["mack_tests"] = rr.mack_tests(X=X)
    found["bootstrap"] = rr.bootstrap(
        model=models["bf"],
        X=X,
        n_sims=200,
        kind="odp",
        scale="constant",
        random_state=1,
        n_jobs=1,
        progress=False,
        **NOISE,
    )
    found["cdr_at"] = found["bootstrap"].cdr_at(horizons=[1, 3])
    margins = {
        "confidence": 0.8,
        "margin": 50,
        "recentre": True,
        "cost_of_capital": 0.05,
        "discount_rate": 0.02,
    }
    options = rr.RiskOptions(
        n_sims=200,
        kind="mack",
        scale="development",
        seed=2,
        quantiles=(0.5, 0.9),
        **margins,
        **NOISE | {"apriori_sd": None},
    )
    found["measure_risk"] = rr.measure_risk(
        model=rr.ChainLadder(), X=X, options=options, n_jobs=1, progress=False
    )

    cells, cv = X.to_frame(), rr.DiagonalSplit(n_splits=3)
    train, test = next(cv.split(X=cells, y=None, groups=None))
    fitted = rr.CapeCod().fit(cells.iloc[train])
    found["scores"] = {
        "n_splits": cv.get_n_splits(X=cells, y=None, groups=None),
        "ave": rr.ave_scorer(estimator=fitted, X=cells.iloc[test], y=None),
        "cdr": rr.cdr_scorer(estimator=fitted, X=cells.iloc[test], y=None),
        "matched": rr.matched_cdr_scorer(estimator=fitted, X=cells.iloc[test], y=None),
        "made": cross_val_score(
            rr.CapeCod(), cells, cv=cv, scoring=rr.make_scorer(metric="alpha_cdr", X=X, cv=cv, **SCORING)
        ),
    }
    for error, wrong in [
        (rr.DataError, lambda: rr.read_triangle("missing.csv")),
        (rr.SettingError, lambda: rr.CapeCod(decay=7).fit(X)),
        (rr.RecordError, lambda: rr.load_run("missing")),
    ]:
        try:
            wrong()
        except error as refusal:
            found[error.__name__] = isinstance(refusal, rr.ReserveError) and isinstance(refusal, ValueError)
    found["ReserveWarning"] = issubclass(rr.ReserveWarning, UserWarning)
    return found


def searches():
    """Return the results of searches, whose choice a later release may improve."""
    X, found = rr.read_triangle("losses.csv", as_of=2022), {"version": rr.__version__}
    space = rr.Space(
        rr.CapeCod(), decay=rr.Between(low=0, high=1, step=0.25), drop_high=rr.Each(values=[0, 1], count=1)
    )
    found["space"], found["read_space"] = space, rr.read_space(path="space.toml")
    found["space estimator"] = space.estimator(decay=0.5)
    found["between"], found["each"] = rr.Between(0, 1, 0.5), rr.Each([0, 1], 2)
    search = found["search"] = rr.ReserveSearch(
        space=space,
        metric="alpha_cdr",
        rule="one-se",
        cv=rr.DiagonalSplit(3),
        search="grid",
        n_sims=200,
        kind="odp",
        **SCORING,
    ).fit(X)
    for name in ("baselines", "describe", "diagonal_scores", "pareto_front", "summary"):
        found[name] = getattr(search, name)()
    found["estimator"], found["backtest"] = search.estimator(candidate=0), search.backtest(candidate=1)
    found["validate"], found["predict"] = search.validate(n_splits=2), search.predict(X)
    sampled = rr.ReserveSearch(
        rr.Space(rr.CapeCod(), decay=rr.Between(0, 1), fade=rr.Between(0.5, 1)),
        search="optuna",
        n_trials=12,
        sampler=optuna.samplers.RandomSampler(0),
        timeout=600,
        storage="trials.log",
        pareto=False,
        random_state=1,
        progress=False,
    ).fit(X)
    found["trials"], found["importances"] = sampled.trials(), sampled.importances()
    for number, settings in enumerate(
        [
            *(
                {"space": name}
                for name in ("default", "wide", "decay", "paper-swiss", "paper-quarterly", "space.toml")
            ),
            *({"space": space, "metric": name} for name in ("cdr", "ave", "rmsep", "rmsep_formula")),
            *({"space": space, "rule": name} for name in ("consensus", "best", "blend")),
            {"space": [space, rr.ChainLadder()], "search": "two-step", "cv": 2},
        ]
    ):
        found[f"ibnr {number}"] = rr.ReserveSearch(**settings, n_sims=100).fit(X).ibnr_

    risk = rr.RiskOptions(n_sims=200)
    run = found["run"] = rr.save_run(search=search, runs="runs", risk=risk, validate=True, **BARE, **ABOUT)
    tried = rr.track(search=sampled, runs="runs", all_candidates=False, risk=False, **BARE)
    found["load_run"] = rr.load_run(path=run.path).summary.ibnr
    found["verify_run"] = rr.verify_run(run=run.path, digest=run.digest, n_jobs=1)
    booked = rr.book(run=run, model=rr.CapeCod(tail=1.1), reason="A tail.", runs="runs", **BARE, **ABOUT)
    found["book"] = booked.summary.judgement
    found["compare_runs"] = rr.compare_runs(old=run, new=booked)
    for name in PLOTS:
        found[f"plot {name}"] = rr.plot(
            run_or_search=tried if name == "trials" else run, name=name
        ).get_suptitle()
    found["portfolio"] = rr.save_run(
        rr.select_portfolio(
            source="lines.csv",
            by=["line"],
            search=rr.ReserveSearch(space),
            risk=risk,
            validate=True,
            n_jobs=1,
            scheduler=None,
            resume="progress",
            progress=False,
            loss="loss",
        ),
        **BARE,
    )
    assert np.isfinite(found["portfolio"].summary.ibnr)
    return found


class Shell:
    """Runs command lines in this process, and keeps them."""

    def __init__(self):
        self.lines = []

    def __call__(self, line, *paths):
        command, *flags = shlex.split(line)
        self.lines.append(words := [command, *paths, *flags])
        out, err = io.StringIO(), io.StringIO()
        with (
            patch.object(sys, "argv", ["rereserve", *words]),
            contextlib.redirect_stdout(out),
            contextlib.redirect_stderr(err),
        ):
            try:
                main()
            except SystemExit as stop:
                if stop.code:
                    raise RuntimeError(f"{words} exited with {stop.code}: {err.getvalue()}") from stop
        return json.loads(out.getvalue()) if "--json" in words else out.getvalue()


READ_FLAGS = (
    "claims.xlsx --as-of 2022 --origin Start --development Age --loss Paid --exposure Volume "
    "--exposure-file volume.csv --incremental --sheet Claims --layout long --development-unit count-from-1 "
    "--grain year --year-end 12 --decimal , --date-order dmy --encoding cp1252"
)
MODEL_FLAGS = (
    "--trend 0.01 --n-periods 5 --drop-high 1 --drop-low 0 --drop-rule window --average volume "
    "--tail 1.02 --set fade=0.9"
)
BF, GCC = f"--method bf --apriori 0.7 {MODEL_FLAGS}", "--method gcc --decay 0.5"
ABOUT_FLAGS = "--purpose Year-end --basis net --currency EUR --preparer Reserving"
NO_OUTPUT = "--no-report --no-workbook --no-mlflow --no-all-candidates --runs runs --json"
ALL_OUTPUT = "--report --workbook --mlflow --all-candidates"


def fixed_commands(shell):
    """Return the JSON of the commands whose figures must never change."""
    return {
        "fit": shell(f"fit {READ_FLAGS} {BF} --json"),
        "fit gcc": shell(f"fit losses.csv --no-incremental {GCC} --json"),
        "risk": shell(
            f"risk {READ_FLAGS} {BF} --n-sims 200 --kind odp --seed 4 --scale constant --noise odp --error total "
            "--tail-noise none --apriori-sd 0.05 --redraw --max-roughness 5 --roughness-from 2 --quantiles 0.75,0.9 "
            "--recentre --confidence 0.8 --margin 50 --cost-of-capital 0.05 --discount-rate 0.02 --jobs 1 --json"
        ),
        "risk gcc": shell(
            f"risk losses.csv --no-incremental {GCC} --n-sims 200 --kind mack --no-redraw --no-recentre --json"
        ),
    }


def commands(shell):
    """Return the JSON of the commands that make or use a record."""
    found = {"version": shell("--version")}
    found["select"] = shell(
        f"select {READ_FLAGS} --space space.toml --metric alpha-cdr --rule best --splits 3 --search grid --weighted "
        "--alpha 0.3 --bias-penalty 0.1 --recency 0.9 --no-pareto --n-sims 200 --kind mack --seed 1 --risk --validate "
        f"{ABOUT_FLAGS} {NO_OUTPUT}"
    )
    run = found["select"]["run"]
    found["optuna"] = shell(
        "select losses.csv --no-incremental --space space.toml --search optuna --n-trials 5 --timeout 600 --pareto "
        f"--no-weighted --no-risk --no-validate {NO_OUTPUT}"
    )
    found["portfolio"] = shell(
        f"select lines.csv --by line --space space.toml --n-sims 200 --jobs 1 {NO_OUTPUT}"
    )
    portfolio = found["portfolio"]["run"]
    found["segment"] = shell(f"segment {NO_OUTPUT}", portfolio, "motor")
    found["book"] = shell(f"book --reason Prudence {BF} {ABOUT_FLAGS} {NO_OUTPUT}", run)
    found["book gcc"] = shell(f"book --reason Prudence {GCC} {NO_OUTPUT}", run)["ibnr"]
    found["book candidate"] = shell(f"book --reason Prudence --candidate 1 {NO_OUTPUT}", run)["ibnr"]
    found["risk"] = shell("risk --json", run)["rmsep"]
    found["verify"] = shell(f"verify --digest {found['select']['digest']} --jobs 1 --json", run)
    found["compare"] = shell("compare --json", run, found["optuna"]["run"])
    found["compare portfolios"] = shell("compare --json", portfolio, portfolio)
    shell("track --no-all-candidates --runs runs", run)
    shell("track --all-candidates", found["optuna"]["run"])
    # These need a server or are slow, and have their own tests. With --help, they are parsed but not run.
    for line in (
        "ui --runs runs --port 5000",
        "select --scheduler ''",
        *(f"{name} {ALL_OUTPUT}" for name in ("select", "book", "segment")),
    ):
        shell(f"{line} --help")
    return found

"""A program written against commit ff8db5c, which uses every name, argument and flag that 8ab2a10 lacked.

Like ``program.py``, it must run unchanged on every later release, and writes in the current folder. ``surface.py``
opens each class only once, so the fullest result of a class comes first.
"""

from pathlib import Path

import pandas as pd

import rereserve as rr
from tests.compatibility import program
from tests.compatibility.program import BARE, DEVELOPMENT, LIMITS, NO_OUTPUT, NOISE

STORED = Path(__file__).parents[1] / "fixtures" / "stored-format-2"
BOTH = {"paid": "paid", "reported": "reported"}
CURVE = {"n_periods": 5, "fit_from": 2, "fit_to": 5, "attach_at": 5}
LEVELS = {
    "on_level": {2017: 1.08},
    "rate_changes": {"2020-07-01": 0.05},
    "policy_months": 6,
    "loss_level": {2018: 0.9},
}
TAIL_ERROR = {"tail_se": 0.01, "tail_sigma": 0.1}
CALIBRATION = {
    **{"multiple": 1.2, "joint_multiple": 0.8, "doubt": 0.2, "reported_doubt": 0.4, "emergence": 0.25},
    **{"tail_weight": 0.5, "unmeasured": 1.1, "correlation": 0.3},
}
MARGINS = {"quantiles": (0.5, 0.9), "confidence": 0.8, "cost_of_capital": 0.05, "discount_rate": 0.02}
JUDGEMENTS = [
    'reason = "Slower."\nview = "reported"\nmethod = "bf"\nset = { apriori = 0.7, tail = 1.02 }',
    'reason = "A late claim."\nadd = { 2022 = 60 }',
    'reason = "A commutation."\nultimate = { 2019 = 2600 }',
    'reason = "Weak case reserves."\nweights = { paid = 0.4, reported = 0.4, case = 0.2 }',
]


def write_inputs():
    cells, lines = pd.read_csv(STORED / "losses.csv"), pd.read_csv(STORED / "lines.csv")
    cells.to_csv("both.csv", index=False)
    # Every segment has a second year by 2022, so that the earlier valuation has no failure.
    older = lines[lines["line"] != "young"]
    lines = pd.concat([older, cells[cells["origin"] > 2020].assign(line="young")])
    lines.to_csv("lines.csv", index=False)
    regions = pd.concat([older.assign(region="north"), older.assign(region="south")])
    regions["origin"] -= 2016
    regions["outstanding"] = regions.pop("reported") - regions["paid"]
    regions.to_csv("regions.csv", index=False)
    prior = pd.DataFrame({"origin": "2016 & prior", "development": range(1, 9), "paid": range(900, 980, 10)})
    adjusted = cells.assign(premium=cells["premium"] - 100 * (cells["development"] == 1))
    pd.concat([prior, adjusted.drop(columns="reported")]).to_csv("prior.csv", index=False)
    files = {
        "benchmark.csv": "age,cdf\n12,2.7\n24,1.6\n36,1.3\n48,1.15\n60,1.08\n72,1.04\n84,1.02\n96,1.005\n",
        "curve.csv": "term,rate\n1,0.031\n5,3.4%\n",
        "matrix.csv": ",home,motor,young\nhome,1,0.5,0.1\nmotor,0.5,1,0.2\nyoung,0.1,0.2,1\n",
        "space.toml": '[[space]]\nmethod = "gcc"\ndecay = [0.5, 1]\n',
        "tails.toml": '[[space]]\nmethod = "bf"\napriori = [{ cape_cod = 1.0 }]\ntail = [1.0, 1.2]\n',
        "one.toml": "".join(f"[[judgement]]\n{entry}\n" for entry in JUDGEMENTS),
        "motor.toml": "".join(f'[[judgement]]\nsegment = "motor"\n{entry}\n' for entry in JUDGEMENTS),
    }
    for name, text in files.items():
        Path(name).write_text(text)


def corrected_bootstrap():
    """Repeat the first program's one bootstrap. It has a tail, whose error 8ab2a10 got wrong."""
    model = rr.BornhuetterFerguson(apriori=0.7, trend=0.01, switch_at=0.9, **DEVELOPMENT, **LIMITS)
    X = rr.read_triangle(program.LOSSES)
    draws = rr.bootstrap(model, X, n_sims=200, kind="odp", scale="constant", random_state=1, **NOISE)
    return {"bootstrap": draws, "cdr_at": draws.cdr_at(horizons=[1, 3])}


def fixed_models():
    """Return results that involve no choice among candidates, so that their figures must never change."""
    full = rr.read_triangle("prior.csv", paid="paid")
    found = {"triangle": full, "exposure_at": full.exposure_at(diagonals=[4, 5])}
    pair = found["pair"] = rr.read_triangle("both.csv", **BOTH)
    X = pair["paid"]
    found["triangles"] = {
        "constructor": rr.Triangle(
            full.cumulative, full.periods, prior_origins=full.prior_origins, measure="paid"
        ).to_frame(),
        "pair": rr.TrianglePair(paid=X, reported=pair["reported"]).to_frame(),
        "frame": rr.Triangle.from_frame(pair.to_frame(), **BOTH).to_frame(),
        "cut": pair.cut(diagonal=pair.last_diagonal - 1).to_frame(),
        "options": rr.read_triangle(
            "regions.csv",
            paid="paid",
            case="outstanding",
            segment="line=motor",
            add_up="region",
            origin_length="year",
        ).to_frame(),
    }

    pattern = found["pattern"] = rr.DevelopmentPattern(
        factors=[1.65, 1.25, 1.13, 1.07, 1.04, 1.02, 1.01], tail=1.005, first_age=12, development_months=12
    )
    found["exponential"], found["inverse power"] = rr.ExponentialTail(**CURVE), rr.InversePowerTail(**CURVE)
    typed = {"ldf": {1: 1.7}, "pattern": pattern}
    by_origin = {"origin_methods": {2019: "cl", 2022: "benktander", 2023: "elr"}}
    models = {
        "cl": rr.ChainLadder(**typed),
        "bf": rr.BornhuetterFerguson(0.7, **typed, **LEVELS, **by_origin),
        "gcc": rr.CapeCod(**typed, **LEVELS, origin_methods={2019: "cl"}),
        "benktander": rr.Benktander(0.7, **typed, **LEVELS, **by_origin),
        "additive": rr.Additive(tail=1.02),
        "elr": rr.ExpectedLossRatio(apriori=0.7, trend=0.01, **DEVELOPMENT, **LIMITS),
        "typed elr": rr.ExpectedLossRatio(0.7, **typed, **LEVELS, origin_methods={2019: "bf"}),
        "exponential tail": rr.ChainLadder(tail=found["exponential"]),
        "inverse power tail": rr.ChainLadder(tail=found["inverse power"]),
        "benchmark": rr.ChainLadder(pattern=rr.read_pattern(path="benchmark.csv")),
        "borrowed": rr.CapeCod(pattern=rr.DevelopmentPattern.from_model(model=rr.ChainLadder().fit(full))),
        "case": rr.CaseDevelopment(n_periods=4, fade=0.9),
        "joint": rr.Joint(
            paid=rr.CapeCod(),
            reported=rr.ChainLadder(tail=1.01),
            case=rr.CaseDevelopment(),
            weights={"paid": 0.3, "reported": 0.5, "case": 0.2},
        ),
        "usual joint": rr.Joint(),
    }
    for name, model in models.items():
        found[name] = model.fit(pair if isinstance(model, rr.Joint | rr.CaseDevelopment) else X)
        found[f"{name} summary"], found[f"{name} predict"] = model.summary(), model.predict(X)
    found["prior origins"] = rr.CapeCod().fit(full).summary()
    found["describe"] = models["joint"].describe(words={"paid": "Our own"})
    flows = found["cash_flows"] = models["joint"].cash_flows(adjustments={2023: 60}, tail_years=2)
    found["paid cash_flows"] = models["exponential tail"].cash_flows()
    curve = found["read_curve"] = rr.read_curve(path="curve.csv")
    found["discount"] = rr.discount(flows=flows, rate=0.03, period_months=12)
    found["discount on a curve"] = rr.discount(flows, curve)

    found |= corrected_bootstrap()
    tailed = rr.ChainLadder(tail=1.02)
    found["prediction_error"] = rr.prediction_error(tailed, X, **TAIL_ERROR)
    found["one_year_error"] = rr.one_year_error(tailed, X, **TAIL_ERROR)
    found["run_off_error"] = rr.run_off_error(tailed, X, **TAIL_ERROR)
    found["measure_risk"] = rr.measure_risk(tailed, X, rr.RiskOptions(n_sims=200, **TAIL_ERROR))
    found["tail bootstrap"] = rr.bootstrap(tailed, X, 200, random_state=1, **TAIL_ERROR).cdr_at([1])
    draws = found["simulate"] = rr.simulate(
        search_or_run=models["joint"], n_sims=200, random_state=1, **CALIBRATION, **MARGINS, **TAIL_ERROR
    )
    for name in ("summary", "by_segment", "by_origin"):
        found[f"simulate {name}"] = getattr(draws, name)()
    found["simulate origins"] = draws.origins(segment="total", one_year=True)
    found["simulate paid"] = rr.simulate(models["additive"], 200).total
    cv = found["splitter"] = rr.DiagonalSplit(2, horizon=2)
    found["split"] = next(cv.split(X.to_frame()))[1]
    return found


def searches():
    """Return the results of searches, whose choice a later release may improve."""
    before, pair = (rr.read_triangle("both.csv", as_of=year, **BOTH) for year in (2022, 2023))
    space, risk = rr.read_space("space.toml"), rr.RiskOptions(n_sims=100)
    ranges = rr.RangeOptions(n_sims=200, seed=1, **CALIBRATION, **MARGINS)
    late = {"reason": "A late claim.", "add": {"2022": 60}}

    selected = rr.save_run(rr.ReserveSearch(space).fit(before), risk=False, validate=False, **BARE)
    earlier = rr.book(selected, judgements=[late], **BARE)
    weights = {"paid": 0.3, "reported": 0.5, "case": 0.2}
    search = rr.ReserveSearch(space, previous=earlier, view_weights=weights).fit(pair)
    run = rr.save_run(search, risk=risk, ranges=ranges, discount=rr.read_curve("curve.csv"), **BARE)
    booked = rr.book(run, judgements="one.toml", discount=0.03, **BARE)
    found = {"book": booked, "search": search, "summary": search.summary(), "backtest": search.backtest()}
    found["cash_flows"], found["validate"] = search.cash_flows(), search.views_["paid"].validate(n_splits=2)
    joint = rr.Joint(rr.CapeCod(), rr.ChainLadder())
    found["book joint"] = rr.book(run, model=joint, reason="Both views.", **BARE).summary.judgement.all_views
    found["verify_run"], found["compare_runs"] = rr.verify_run(booked), rr.compare_runs(earlier, booked)
    found["simulate"] = rr.simulate(booked.path, 200).by_origin()
    tails = rr.ReserveSearch(rr.read_space("tails.toml")).fit(pair["paid"])
    found["unseen"] = rr.save_run(tails, risk=False, validate=False, **BARE).summary.unseen
    for name in ("faded", "pooled"):
        found[f"preset {name}"] = rr.ReserveSearch(name).fit(pair["paid"]).ibnr_

    settings = {"search": rr.ReserveSearch(space), "validate": False, "n_jobs": 1, "pool": "all", **BOTH}
    selected = rr.select_portfolio("lines.csv", ["line"], risk=False, as_of=2022, **settings)
    earlier = rr.book(rr.save_run(selected, **BARE), judgements=[late | {"segment": "motor"}], **BARE)
    portfolio = rr.select_portfolio(
        "lines.csv", ["line"], risk=risk, ranges=ranges, previous=earlier, **settings
    )
    portfolio = rr.book(rr.save_run(portfolio, discount=0.03, **BARE), judgements="motor.toml", **BARE)
    found["portfolio"], found["compare portfolios"] = portfolio, rr.compare_runs(earlier, portfolio).detail
    found["simulate portfolio"] = rr.simulate(portfolio, 200).by_segment()
    found["check_ranges"] = rr.check_ranges(run=portfolio, n_years=1, n_sims=200, random_state=1, doubt=0.3)
    for name in ("origins", "segments", "views", "movement", "cash_flows", "distribution", "run_off"):
        found[f"plot {name}"] = rr.plot(portfolio, name).get_suptitle()
    found["plot a view"] = rr.plot(booked, "scores", view="paid").get_suptitle()
    return found


READ_FLAGS = "regions.csv --paid paid --segment line=motor --add-up region --origin-length year"
BOTH_FLAGS = "--paid paid --reported reported"
TYPED_FLAGS = (
    "--method bf --apriori 0.7 --ldf 1=1.7 --pattern benchmark.csv --on-level 2017=1.08 "
    "--rate-changes 2020-07-01=0.05 --policy-months 6 --loss-level 2018=0.9 --origin-methods 2019=cl,2023=elr"
)
CURVE_FLAGS = (
    "--method cl --tail-curve inverse-power --tail-periods 5 --tail-fit-from 2 --tail-fit-to 5 "
    "--tail-attach-at 5"
)
DRAW_FLAGS = "--n-sims 200 --range n_sims=200"


def fixed_commands(shell):
    """Return the JSON of the commands whose figures must never change."""
    return {
        "fit both": shell(f"fit both.csv {BOTH_FLAGS} --method gcc --json"),
        "fit case": shell(f"fit {READ_FLAGS} --case outstanding {CURVE_FLAGS} --json"),
        "fit typed": shell(f"fit both.csv --paid paid {TYPED_FLAGS} --json"),
        "fit elr": shell("fit both.csv --reported reported --method elr --apriori 0.7 --json"),
        "risk reported": shell(
            f"risk both.csv --reported reported --tail 1.02 --tail-se 0.01 --tail-sigma 0.1 {DRAW_FLAGS} --json"
        ),
        "risk curve": shell(f"risk {READ_FLAGS} {CURVE_FLAGS} {DRAW_FLAGS} --json"),
        "risk typed": shell(f"risk both.csv --paid paid {TYPED_FLAGS} {DRAW_FLAGS} --range doubt=0.3 --json"),
    }


def _roll_forward(shell, select, judgements, ranges):
    """Select and book at 2022, then at 2023, and return the JSON of the second year."""
    select = f"select {select} {BOTH_FLAGS} --space space.toml {NO_OUTPUT}"
    book = f"book --judgements {judgements} --jobs 1 {NO_OUTPUT}"
    earlier = shell(book, shell(f"{select} --as-of 2022 --no-risk --no-validate")["run"])["run"]
    selected = shell(
        f"{select} {DRAW_FLAGS} {ranges} --discount curve.csv --starter starter-{judgements}",
        "--previous",
        earlier,
    )
    booked = shell(f"{book} --discount 0.03", selected["run"])
    return {
        "select": selected,
        "book": booked,
        "verify": shell("verify --jobs 1 --json", booked["run"]),
        "compare": shell("compare --json", earlier, booked["run"]),
    }


def commands(shell):
    """Return the JSON of the commands that make or use a record."""
    one = _roll_forward(
        shell, "both.csv --view-weights paid=0.3,reported=0.5,case=0.2", "one.toml", "--range doubt=0.3"
    )
    one["risk"] = shell("risk --json", one["book"]["run"])
    pooled = _roll_forward(
        shell, "lines.csv --by line --pool all --jobs 1", "motor.toml", "--correlation matrix.csv"
    )
    pooled["risk"] = shell("risk --past-years 1 --correlation 0.3 --jobs 1 --json", pooled["book"]["run"])
    pooled["segment"] = shell(f"segment {NO_OUTPUT}", pooled["book"]["run"], "motor")
    found = {"triangle": one, "portfolio": pooled}

    quick = f"--no-risk --no-validate {NO_OUTPUT}"
    found["unseen"] = shell(f"select both.csv --paid paid --space tails.toml --horizon 2 --splits 2 {quick}")
    found["case"] = shell(f"select {READ_FLAGS} --case outstanding --space space.toml {quick}")["unpaid"]
    for name, flags in {
        "typed": TYPED_FLAGS,
        "curve": CURVE_FLAGS,
        "inherit": "--inherit --tail 1.1",
    }.items():
        booked = shell(f"book --reason Prudence {flags} {NO_OUTPUT}", found["unseen"]["run"])
        found[f"book {name}"] = booked["judgement"]

    # The risk of a file takes one measure, so this flag is only ever parsed.
    shell("risk --case outstanding --help")

    # Only the command makes the record of one segment of a pool.
    segment = rr.load_run(pooled["segment"]["run"])
    found["segment"] = {
        "used": segment.summary.pool,
        "pool": segment.pool,
        "credibility": segment.credibility,
    }
    return found

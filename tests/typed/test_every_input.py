"""Each typed input, by each route and on one measure and two, against a derivation."""

import numpy as np
import pandas as pd
import pytest

import rereserve as rr
from tests.typed.books import BOTH, ORIGINS, PREMIUM, QUICK, RATIOS, SHARES, cells

#: The first age of 2022 is moved, so that leaving out its ratio shows.
ODD = 0.8
PATTERN = [1.7, 1.2, 1.05, 1.02, 1.01]


def derived(
    measure,
    method,
    *,
    ldf=(),
    tail=1.0,
    without_odd=False,
    level=1.0,
    ratio=0.7,
    trend=0.0,
    others=(),
    last=None,
):
    """Return the ultimates, and what the tail adds to them."""
    shares, ultimates = SHARES[measure], RATIOS * PREMIUM
    factors = shares[1:] / shares[:-1]
    if not without_odd:
        factors[0] *= ultimates[:5].sum() / (ultimates[:4].sum() + ODD * ultimates[4])
    factors[-1] = last or factors[-1]
    for age, factor in dict(ldf).items():
        factors[age - 1] = factor
    developed = 1 / np.append(1, np.cumprod(factors[::-1])) / tail
    latest, exposure = ultimates * shares[::-1], PREMIUM * level
    if method == "gcc":
        ratio = latest.sum() / (exposure * developed).sum()
    prior = latest / developed if method == "cl" else ratio * exposure * (1 + trend) ** np.arange(6)
    ultimate = prior if method == "elr" else latest + prior * (1 - developed)
    for origin, other in dict(others).items():
        row = origin - 2018
        ultimate[row] = {"cl": latest[row] / developed[row], "elr": prior[row]}[other]
    return ultimate, prior * (1 - 1 / tail)


def only(origin, value):
    return np.where(origin == ORIGINS, value, 1.0)


#: A rise of 10% on 1 January 2022 is half earned in 2022, and wholly in 2023. At once, it is all earned in 2022.
EARNED, AT_ONCE = 1.1 / np.array([1, 1, 1, 1, 1.05, 1.1]), 1.1 / np.array([1, 1, 1, 1, 1.1, 1.1])
BY_ORIGIN = "apriori = { 2018 = 0.6, 2019 = 0.6, 2020 = 0.6, 2021 = 0.6, 2022 = 0.7, 2023 = 0.9 }"
#: The method, its flags, the same in a file, and the arguments of the derivation.
INPUTS = {
    "apriori": ("bf", "--apriori 0.9", ["apriori = 0.9"], {"ratio": 0.9}),
    "expected losses": ("elr", "--apriori 0.9", ["apriori = 0.9"], {"ratio": 0.9}),
    "apriori by origin": (
        "bf",
        f"--set {BY_ORIGIN.replace(' ', '')}",
        [BY_ORIGIN],
        {"ratio": np.array([0.6] * 4 + [0.7, 0.9])},
    ),
    "trend": ("bf", "--trend 0.04", ["trend = 0.04"], {"trend": 0.04}),
    "ldf": ("cl", "--ldf 1=1.9 --ldf 2=1.3", ["ldf = { 1 = 1.9, 2 = 1.3 }"], {"ldf": {1: 1.9, 2: 1.3}}),
    "pattern": (
        "cl",
        "--pattern pattern.csv",
        [f"pattern = {{ factors = {PATTERN} }}"],
        {"ldf": dict(enumerate(PATTERN, 1))},
    ),
    "tail": ("cl", "--tail 1.05", ["tail = 1.05"], {"tail": 1.05}),
    "exclude": ("cl", "--set exclude=[[2022,1]]", ["exclude = [[2022, 1]]"], {"without_odd": True}),
    # The latest diagonal has the only ratio of the last age too, whose factor is then 1.
    "exclude_diagonals": (
        "cl",
        "--set exclude_diagonals=[2023]",
        ["exclude_diagonals = [2023]"],
        {"without_odd": True, "last": 1},
    ),
    "on_level": ("gcc", "--on-level 2022=1.08", ["on_level = { 2022 = 1.08 }"], {"level": only(2022, 1.08)}),
    "loss_level": (
        "bf",
        "--loss-level 2023=0.8",
        ["loss_level = { 2023 = 0.8 }"],
        {"level": only(2023, 1.25)},
    ),
    "rate_changes": (
        "gcc",
        "--rate-changes 2022-01-01=0.1",
        ["rate_changes = { 2022-01-01 = 0.1 }"],
        {"level": EARNED},
    ),
    "policy_months": (
        "bf",
        "--rate-changes 2022=0.1 --policy-months 0",
        ["rate_changes = { 2022 = 0.1 }", "policy_months = 0"],
        {"level": AT_ONCE},
    ),
    "origin_methods": (
        "bf",
        "--origin-methods 2022=cl --origin-methods 2023=elr",
        ['origin_methods = { 2022 = "cl", 2023 = "elr" }'],
        {"others": {2022: "cl", 2023: "elr"}},
    ),
}
USUAL = {"cl": {}, "bf": {"apriori": 0.7}, "elr": {"apriori": 0.7}, "gcc": {"decay": 1}}
ROUTES, MEASURES = ["flag", "space", "judgement"], {"one": ("--paid", "paid"), "two": BOTH}


@pytest.fixture
def given(cli, tmp_path):
    """Return a function that gives a method and its settings by one route, and returns the command's result."""
    table = cells()
    table.loc[(table["origin"] == 2022) & (table["development"] == 1), ["paid", "reported"]] *= ODD
    table.to_csv("book.csv", index=False)
    (tmp_path / "pattern.csv").write_text(
        "age,ldf\n" + "".join(f"{12 * n},{f}\n" for n, f in enumerate(PATTERN, 1))
    )

    def select(method, lines, measures, code=0):
        (tmp_path / "space.toml").write_text("\n".join(["[[space]]", f'method = "{method}"', *lines]))
        return cli("select", "book.csv", *MEASURES[measures], "--space", "space.toml", *QUICK, code=code)

    def run(route, measures, method, flags, lines, code=0):
        usual = {name: value for name, value in USUAL[method].items() if name not in " ".join(lines)}
        lines = [*lines, *(f"{name} = {value}" for name, value in usual.items())]
        if route == "flag":
            words = [*flags.split(), *(f"--{name}={value}" for name, value in usual.items())]
            return cli(
                "fit", "book.csv", *MEASURES[measures], "--method", method, *words, "--json", code=code
            )
        if route == "space":
            return select(method, lines, measures, code)
        entry = f'[[judgement]]\nreason = "r"\nmethod = "{method}"\nset = {{ {", ".join(lines)} }}'
        (tmp_path / "review.toml").write_text(entry)
        folder = select("cl", [], measures).json["run"]
        return cli("book", folder, "--judgements", "review.toml", *QUICK[2:], code=code)

    return run


@pytest.mark.parametrize("measures", MEASURES)
@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("name", INPUTS)
def test_an_input_moves_the_result_as_derived(given, name, route, measures):
    method, flags, lines, arguments = INPUTS[name]
    found = given(route, measures, method, flags, lines).json
    expected = derived("paid", method, **arguments)[0]
    if measures == "two":
        # All is paid by the oldest age. The paid view keeps its own factors, and takes the reported view's tail.
        reported, tail = derived("reported", method, **arguments)
        paid = derived("paid", method, **{n: v for n, v in arguments.items() if n not in ("ldf", "tail")})[0]
        expected = 0.25 * (paid + tail) + 0.75 * reported
    assert found["ultimate"] == pytest.approx(expected.sum(), rel=1e-10)
    assert expected.sum() != pytest.approx(derived("paid", "cl")[0].sum(), rel=1e-6)
    said = " ".join(found["warnings"])
    assert ("went to the reported view alone" in said) == (measures == "two" and "ldf" in arguments)
    assert "is written" not in said


#: The method, its flags, the same in a file, and what the warning or, for a refusal, the error says.
DOUBTED = [
    ("gcc", "--on-level 2022=108", "on_level = { 2022 = 108 }", "on_level is 108 for 2022"),
    ("gcc", "--on-level 2022=0.08", "on_level = { 2022 = 0.08 }", "on_level is 0.08 for 2022"),
    ("bf", "--loss-level 2022=75", "loss_level = { 2022 = 75 }", "loss_level is 75 for 2022"),
    ("gcc", "--rate-changes 2022=1.05", "rate_changes = { 2022 = 1.05 }", "rate_changes is 1.05 for 2022"),
    ("gcc", "--trend 1", "trend = 1", "trend is 1."),
    ("cl", "--tail 0.05", "tail = 0.05", "tail is 0.05."),
    ("cl", "--tail 105", "tail = 105", "tail is 105."),
    ("cl", "--ldf 1=185", "ldf = { 1 = 185 }", "ldf has a factor of 185"),
    ("cl", "--ldf 3=0.05", "ldf = { 3 = 0.05 }", "ldf has a factor of 0.05"),
    ("cl", "--ldf 4=1.9", "ldf = { 4 = 1.9 }", "and the triangle's own give"),
    ("cl", "--ldf 6=5", "ldf = { 6 = 5 }", "make a tail of 5"),
    ("bf", "--rate-changes 2032=0.05", "rate_changes = { 2032 = 0.05 }", "after the valuation"),
    (
        "bf",
        "--rate-changes 2022=0.05,2022-01-01=0.05",
        "rate_changes = { 2022 = 0.05, 2022-01-01 = 0.05 }",
        "one date twice",
    ),
    ("bf", "--apriori 70", "apriori = 70", "times the losses seen so far"),
    (
        "bf",
        "--set apriori=[0.7,0.7,0.7,0.7,0.7,0.07]",
        BY_ORIGIN.replace("0.9", "0.07"),
        "apriori is 0.07 for",
    ),
    ("cl", "--set max_ratio=150", "max_ratio = 150", "max_ratio is 150"),
    ("bf", "--policy-months 1", "policy_months = 1", "a yearly policy has 12"),
    (
        "cl",
        "--set pattern={factors=[2,1.2]}",
        "pattern = { factors = [2, 1.2] }",
        "pattern is shorter than the triangle",
    ),
    ("bf", "--policy-months 6", "policy_months = 6", "policy_months changes no ultimate"),
    ("bf", "--on-level 2018=1.1", "on_level = { 2018 = 1.1 }", "on_level changes no ultimate"),
    ("gcc", "--rate-changes 2030=0.1", "rate_changes = { 2030 = 0.1 }", "rate_changes changes no ultimate"),
]
REFUSED = [
    ("gcc", "--rate-changes 2022=5", "rate_changes = { 2022 = 5 }", "such as"),
    ("gcc", "--trend 3", "trend = 3", "a yearly rate"),
    ("gcc", "--decay 75", "decay = 75", "from 0 to 1"),
    ("cl", "--ldf 12=1.9", "ldf = { 12 = 1.9 }", "not months"),
    ("gcc", "--on-level 1922=1.1", "on_level = { 1922 = 1.1 }", "names origin 1922"),
    ("cl", "--on-level 2022=1.1", "on_level = { 2022 = 1.1 }", "has no parameter 'on_level'"),
    ("cl", "--set exclude=[[2022,12]]", "exclude = [[2022, 12]]", "does not have"),
]


@pytest.mark.parametrize("measures", MEASURES)
@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(("method", "flags", "line", "words"), DOUBTED + REFUSED)
def test_a_slip_or_an_idle_input_is_named(given, route, measures, method, flags, line, words):
    refused = (method, flags, line, words) in REFUSED
    found = given(route, measures, method, flags, [line], code=2 * refused)
    assert words in " ".join(found.err.split())
    assert refused or words in " ".join(found.json["warnings"])


def test_the_other_measures_pattern_is_doubted():
    X = rr.Triangle.from_frame(cells(), paid="paid", reported="reported")
    for own, other in (("paid", "reported"), ("reported", "paid")):
        with pytest.warns(rr.ReserveWarning) as caught:
            rr.ChainLadder(pattern=rr.DevelopmentPattern.from_model(rr.ChainLadder().fit(X[other]))).fit(
                X[own]
            )
        assert "of the same measure" in str(caught[0].message)


def test_an_estimator_warns_of_a_slip_itself():
    X = rr.Triangle.from_frame(cells(), paid="paid", reported="reported")
    slip = rr.CapeCod(on_level={2022: 108})
    for model, data in (
        (slip, X["paid"]),
        (rr.Joint(slip, slip), X),
        (rr.ReserveSearch([slip], rule="blend"), X["paid"]),
    ):
        with pytest.warns(rr.ReserveWarning, match="on_level is 108 for 2022"):
            model.fit(data)


def test_a_portfolio_says_once_what_was_typed_for_all_its_segments(cli, tmp_path):
    cells().merge(pd.DataFrame({"line": ["a", "b"]}), how="cross").to_csv("lines.csv", index=False)
    (tmp_path / "space.toml").write_text(
        '[[space]]\nmethod = "gcc"\nldf = { 1 = 1.9 }\non_level = { 2022 = 108 }'
    )
    found = cli(
        "select", "lines.csv", "--by", "line", *BOTH, "--space", "space.toml", "--jobs", 1, *QUICK
    ).json
    for words in ("is your judgement", "reported view alone", "a, b: on_level is 108"):
        assert sum(words in text for text in found["warnings"]) == 1
    factors = rr.load_run(found["run"]).factors.query("development == 1")
    assert factors.groupby("view")["ldf"].mean().to_dict() == pytest.approx({"paid": 2.25, "reported": 1.9})


@pytest.mark.parametrize("flag", ["--apriori-sd", "--tail-se"])
def test_a_spread_in_points_is_doubted(cli, examples, flag):
    words = ("--method", "bf", "--apriori", 0.65, "--tail", 1.02, "--n-sims", 200, flag, 5, "--json")
    found = cli("risk", examples / "wuthrich_merz.csv", *words).json
    assert "5 points are written 0.05" in " ".join(found["warnings"])

"""Odd triangles give finite figures or a clear refusal. Any NumPy warning fails a test."""

import json
from contextlib import suppress
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

import rereserve as rr
from rereserve.estimators.base import kernel_fit
from rereserve.uncertainty.odp import fit_increments
from tests.builders import edited, synthetic, triangle
from tests.uncertainty.conftest import quiet

MODELS = [rr.ChainLadder(), rr.BornhuetterFerguson(), rr.CapeCod(), rr.Benktander(), rr.Additive()]
KINDS = ("odp", "mack")
BASE = synthetic(8, 8)
nan = np.nan
ODD = {
    "one zero": edited(BASE, ((2, 0), 0)),
    "no losses yet": edited(BASE, ((7, 0), 0)),
    "an origin of zeros": edited(BASE, ((3, slice(5)), 0)),
    "a negative amount": edited(BASE, ((2, 0), -20)),
    "a hole": edited(BASE, ((1, 3), nan)),
    "a missing origin": edited(BASE, ((3, slice(None)), nan)),
    "an origin that stops early": edited(BASE, ((3, slice(3, None)), nan)),
    "early diagonals missing": edited(BASE, (BASE.diagonals < 3, nan)),
    "no late development": edited(
        BASE, *(((row, slice(4, 8 - row)), BASE.cumulative[row, 3]) for row in range(4))
    ),
    "trapezoid": synthetic(12, 5),
    "quarterly development": synthetic(5, 20, "2001", 3),
}


def strict_json(model, X, kind, **options):
    risk = rr.measure_risk(model, X, rr.RiskOptions(n_sims=200, kind=kind, **options))
    json.dumps(asdict(risk), allow_nan=False)
    return risk


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ODD)
def test_every_method_is_measured(name, kind):
    for model in MODELS:
        risk = strict_json(model, ODD[name], kind)
        assert risk.rmsep > 0
        strays = any("strays" in text for text in risk.warnings)
        assert strays or risk.mean == pytest.approx(risk.best_estimate, abs=0.3 * risk.rmsep)


@pytest.mark.parametrize(
    ("name", "kind", "words"),
    [
        ("no losses yet", "odp", "actual losses lie far"),
        ("no losses yet", "mack", "Origin 2008 has no losses yet"),
        ("a negative amount", "mack", "negative"),
    ],
)
def test_the_warning_names_the_cause(name, kind, words):
    assert words in quiet(rr.CapeCod(), ODD[name], kind=kind).warnings[0]


@pytest.mark.parametrize("name", [name for name in ODD if name != "a negative amount"])
def test_the_mack_bootstrap_agrees_with_the_formulas(name):
    model, X = rr.ChainLadder(), ODD[name]
    draws = quiet(model, X, 20_000, "mack")
    assert draws.rmsep == pytest.approx(rr.prediction_error(model, X).rmsep, rel=0.02)
    assert draws.one_year_cdr.std() == pytest.approx(rr.one_year_error(model, X).rmsep, rel=0.02)


def test_a_first_known_cumulative_is_not_taken_for_an_increment():
    # Of 36 cells, 6 are missing, 3 follow a missing one, and the two corners fit by construction.
    increments = fit_increments(kernel_fit(MODELS[0], ODD["early diagonals missing"]), "development")
    assert increments.residuals.size == 36 - 6 - 3 - 2


@pytest.mark.parametrize("kind", KINDS)
def test_no_variation_gives_no_error_and_a_warning(kind):
    exact = np.outer([1.1, 2.3, 3.7, 4.1], [1, 1.7, 1.9, 2.0])
    X = triangle(np.where(np.add.outer(range(4), range(4)) < 4, exact, nan))
    with pytest.warns(rr.ReserveWarning, match="Every draw gives the same reserve"):
        draws = rr.bootstrap(MODELS[0], X, 500, kind)
    assert draws.reserves == pytest.approx(draws.best_estimate)
    assert strict_json(MODELS[0], X, kind).histogram.counts == (200,)


@pytest.mark.parametrize("kind", KINDS)
def test_a_finished_square_has_no_risk(kind):
    risk = strict_json(MODELS[2], triangle([[1, 2, 3], [2, 3, 5], [2, 5, 6]], [9, 9, 9]), kind)
    assert (risk.rmsep, risk.one_year_capital, risk.coefficient_of_variation) == (0, 0, None)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("cells", [[[1, 2], [3, nan]], [[0, 0, 0], [0, 0, nan], [0, nan, nan]], [[1, 2, 3]]])
def test_too_little_data_is_refused(cells, kind):
    with pytest.raises(rr.DataError, match=r"too small or too empty|at least two link ratios|no link ratio"):
        rr.bootstrap(MODELS[0], triangle(cells), kind=kind)


def random_triangle(rng):
    n_origins, n_ages = rng.integers(2, 8, 2)
    cells = rng.choice([0, 0, 1, 3, 10, 500, -2.0], (n_origins, min(n_origins, n_ages))).cumsum(axis=1)
    cells[np.add.outer(*map(np.arange, cells.shape)) >= n_origins] = nan
    cells[1:-1][rng.random(cells[1:-1].shape) < 0.1] = nan
    return triangle(cells, np.full(n_origins, 400))


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.code)
@pytest.mark.parametrize(
    ("kind", "options"),
    [("odp", {}), ("odp", {"scale": "constant", "noise": "odp", "redraw": False}), ("mack", {})],
)
def test_random_triangles_give_figures_or_a_refusal(model, kind, options):
    settings = [{}, {"drop_high": 1}, {"average": "median"}, {"fade": 0.5}, {"tail": rr.ExponentialTail()}]
    rng, measured = np.random.default_rng(list(f"{model}{kind}{options}".encode())), 0
    for params in settings * 4:
        X = random_triangle(rng)
        json.dumps([asdict(test) for test in rr.mack_tests(X)], allow_nan=False)
        with suppress(rr.DataError):
            measured += bool(strict_json(type(model)(**params), X, kind, **options))
    # Many of these are too small or too empty, but refusing them all is no answer.
    assert measured >= 5


def test_schedule_p_gives_figures_or_a_refusal(shared):
    frame = pd.read_csv(shared / "schedule_p.csv.gz").query("origin + development <= 1998")
    measured = 0
    for _, rows in list(frame.groupby(["line", "company"]))[::13]:
        for basis in ("paid", "reported"):
            cells = rows.pivot_table(basis, "origin", "development").to_numpy()
            X = triangle(cells, rows.groupby("origin").premium.first().to_numpy())
            for model, kind in ((MODELS[0], "mack"), (MODELS[2], "odp")):
                with suppress(rr.ReserveError):
                    measured += bool(strict_json(model, X, kind))
    assert measured > 150

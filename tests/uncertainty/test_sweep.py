import numpy as np
import pytest

import rereserve as rr
from rereserve.estimators.base import kernel_fit
from rereserve.estimators.inputs import Inputs
from rereserve.uncertainty import sampler
from rereserve.uncertainty import sweep as module
from rereserve.uncertainty.bootstrap import draws_each
from tests.builders import edited, triangle
from tests.uncertainty.conftest import quiet

CAPE_CODS = [rr.CapeCod(decay, n_periods=12) for decay in (0, 0.5, 0.51, 1)]


def run(models, X, **settings):
    inputs, params, parts = Inputs(X), [model.get_params() for model in models], models[0]._parts
    settings = {"closed_form": False, "n_sims": 3000, "kind": "odp", "seed": 0, **settings}
    return module.sweep(
        parts,
        inputs,
        parts.pattern.single_development(inputs, params[0]),
        parts.prior.priors(inputs, params),
        **settings,
    )


@pytest.mark.parametrize("kind", ["odp", "mack"])
@pytest.mark.parametrize(
    "models",
    [
        CAPE_CODS,
        [rr.Benktander(0.4, 1, drop_high=1), rr.Benktander(0.6, 3, drop_high=1)],
        [rr.ChainLadder()],
        [rr.Additive()],
    ],
    ids=lambda models: models[0].code,
)
def test_a_sweep_equals_the_single_runs(liability, models, kind):
    result, singles = (
        run(models, liability, kind=kind),
        [quiet(model, liability, 3000, kind) for model in models],
    )
    for name in ("rmsep", "standard_error", "redrawn"):
        assert getattr(result, name) == pytest.approx(
            [getattr(single, name) for single in singles], rel=1e-10
        )
    assert result.blocks[-1] == pytest.approx(singles[-1].reserves.reshape(20, -1).std(axis=1, ddof=1))
    assert result.reasons == ("",) * len(models)


def test_grouping_the_candidates_changes_nothing(paid, monkeypatch):
    together = run(CAPE_CODS, paid)
    monkeypatch.setattr(module, "_GROUP_VALUES", 1)
    assert run(CAPE_CODS, paid).blocks == pytest.approx(together.blocks, rel=1e-10)


@pytest.mark.parametrize("kind", ["odp", "mack"])
def test_candidates_share_their_random_numbers_across_calls(paid, kind):
    near = run(CAPE_CODS, paid, kind=kind).blocks[1]
    # No age has more than nine ratios, so this is the same model under other settings.
    assert run([rr.CapeCod(0.5, n_periods=9)], paid, kind=kind).blocks[0] == pytest.approx(near, rel=1e-10)
    # Twenty independent pairs correlate beyond 0.68 once in a thousand times (Student's t, 18 degrees).
    other = run([rr.CapeCod(0.5, n_periods=8)], paid, kind=kind).blocks[0]
    reseeded = run(CAPE_CODS, paid, kind=kind, seed=1).blocks[1]
    assert np.corrcoef(near, other)[0, 1] > 0.68 > np.corrcoef(near, reseeded)[0, 1]


def test_the_closed_form_sweep_gives_the_published_curve(paid):
    result = run([rr.CapeCod(decay) for decay in (0, 0.55, 1)], paid, closed_form=True)
    assert result.rmsep / 1000 == pytest.approx([463, 454, 461], abs=1)
    assert not result.standard_error.any()
    assert (result.blocks == result.rmsep[:, None]).all()


def test_a_candidate_that_cannot_be_measured_gets_a_reason(paid):
    result = run(CAPE_CODS[:2], edited(paid, ((9, 0), 0)), closed_form=True)
    assert np.isnan(result.rmsep).tolist() == [False, True]
    assert result.reasons[0] == ""
    assert "is zero" in result.reasons[1]
    assert "formula only" in run([rr.BornhuetterFerguson()], paid, closed_form=True).reasons[0]
    assert "positive factor" in run(CAPE_CODS, edited(paid, ((0, 9), -1))).reasons[3]
    result = run([rr.BornhuetterFerguson(apriori) for apriori in (0, 0.7)], paid, n_sims=100)
    assert np.isnan(result.rmsep).tolist() == [True, False]


def test_a_candidate_whose_redraws_run_out_leaves_the_others(liability, monkeypatch):
    models = [rr.BornhuetterFerguson(apriori) for apriori in (0.05, 0.6)]
    monkeypatch.setattr(sampler, "MAX_ATTEMPTS", 4)
    result = run(models, liability)
    assert "degenerate" in result.reasons[0]
    assert result.rmsep[1] == pytest.approx(quiet(models[1], liability, 3000).rmsep)


def test_too_few_draws_for_the_blocks_are_refused(paid):
    with pytest.raises(rr.SettingError, match="at least 40"):
        run(CAPE_CODS, paid, n_sims=39)


@pytest.mark.parametrize("kind", ["odp", "mack"])
def test_a_segment_has_its_own_draws_to_the_last_bit_whatever_the_others(paid, liability, kind):
    cases = [
        (rr.CapeCod(0.5), paid),
        (rr.ChainLadder(), liability),
        (rr.ChainLadder(drop_high=1), edited(paid, ((3, 2), 1e6))),
        (rr.ChainLadder(), triangle([[1, 2], [1, np.nan]])),
        (rr.Additive(), paid),
        (rr.CapeCod(0.5), edited(paid, ((2, 3), np.nan))),
    ]
    fits, options = [kernel_fit(*case) for case in cases], rr.RiskOptions(n_sims=5000, kind=kind)
    together = draws_each(fits, options)
    assert isinstance(together[3], rr.DataError)
    for row in (0, 1, 2, 4, 5):
        assert (together[row].reserves == draws_each([fits[row]], options)[0].reserves).all()
        single = quiet(*cases[row], 5000, kind)
        assert together[row].reserves == pytest.approx(single.reserves, abs=1e-9 * single.rmsep)
        assert together[row].by_origin.equals(single.by_origin)
        assert together[row].warnings == single.warnings


def test_redrawing_several_attempts_at_once_keeps_the_first_sound_one(liability, monkeypatch):
    model, settings = rr.BornhuetterFerguson(0.1), {"apriori_sd": 0.01}
    at_once = quiet(model, liability, 300, **settings)
    monkeypatch.setattr(sampler, "_SMALL_BATCH", 0)
    assert at_once.redrawn > 0.1
    assert at_once.reserves == pytest.approx(quiet(model, liability, 300, **settings).reserves, rel=1e-12)

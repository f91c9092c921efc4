"""Calibrated ranges for whatever carries a reserve: a run, a search or an estimator."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from rereserve.api.inputs import stored_models
from rereserve.errors import ReserveWarning, SettingError
from rereserve.estimators.access import is_fitted
from rereserve.estimators.base import Reserver
from rereserve.estimators.parameters import check_names
from rereserve.ranges.draws import RangeDraws
from rereserve.ranges.figures import range_warnings
from rereserve.ranges.options import RangeOptions
from rereserve.ranges.profiles import USUAL_BOOTSTRAP, Profile, profile_of
from rereserve.records.faces import ledger_of, scope_of
from rereserve.records.range_tables import booked_draws
from rereserve.records.record import PortfolioRun, Run
from rereserve.records.store import PathLike, as_run
from rereserve.selection.search import ReserveSearch
from rereserve.triangle.keys import UNNAMED
from rereserve.uncertainty.bootstrap import RandomState, seed_of
from rereserve.uncertainty.options import BootstrapOptions

OF_THE_BOOTSTRAP = ("tail_se", "tail_sigma", "apriori_sd")


def simulate(
    search_or_run: Reserver | Run | PortfolioRun | PathLike,
    n_sims: int = 10_000,
    random_state: RandomState = 0,
    **settings: Any,
) -> RangeDraws:
    """Draw outcomes from calibrated ranges around the booked estimate.

    The ranges start from the bootstrap, and add what it cannot see: doubt over the model, and shocks common to
    all origins and segments. Their constants were fitted to US annual data.

    Parameters
    ----------
    search_or_run : fitted ReserveSearch or estimator, run, portfolio run, or a run's folder
        A portfolio's failed segments are left out, as they are of its totals.
    n_sims : int
    random_state : int, Generator or None
        A segment's draws depend on this and on its name, and not on which other segments there are.
    **settings
        Those of :class:`RangeOptions`, such as ``correlation``; and ``tail_se``, ``tail_sigma`` and
        ``apriori_sd`` as in :func:`bootstrap`. A run's own are the defaults.

    Returns
    -------
    RangeDraws
        With ``ultimate``, ``expected_paid``, ``reserve``, ``one_year``, ``total``, ``origins()``, ``summary()``,
        ``by_segment()`` and ``by_origin()``.

    Examples
    --------
    >>> import rereserve as rr
    >>> model = rr.CapeCod().fit(rr.read_triangle("examples/wuthrich_merz.csv"))
    >>> draws = simulate(model)
    >>> draws.ultimate.shape, round(float(draws.reserve["total"].mean()) / 1000)
    ((10000, 1), 6214)
    """
    options, bootstrap = split_settings(n_sims, random_state, settings)
    if isinstance(search_or_run, Reserver):
        profiles = [profile_of(UNNAMED, _model_of(search_or_run), options=BootstrapOptions(**bootstrap))]
        draws = RangeDraws(profiles, options)
    elif isinstance(search_or_run, Run | PortfolioRun | str | os.PathLike):
        run = as_run(search_or_run)
        if kept := run.summary.ranges:
            given = {
                name: getattr(options, name)
                for name in ("n_sims", "seed", *settings)
                if name not in bootstrap
            }
            options = replace(kept.options, **given)
        draws = booked_draws(
            ledger_of(run), _profiles(run, bootstrap), options, run.summary.settings.recipe.constants
        )
    else:
        raise SettingError(
            "simulate needs a fitted search or estimator, a run or a run's folder, not a "
            f"{type(search_or_run).__name__}. For a triangle X, pass rr.ReserveSearch().fit(X)."
        )
    for text in range_warnings(draws.segments, options):
        warnings.warn(text, ReserveWarning, stacklevel=2)
    return draws


def split_settings(
    n_sims: int, random_state: RandomState, settings: Mapping[str, Any]
) -> tuple[RangeOptions, dict[str, Any]]:
    """Return the options of the ranges, and the settings that are the bootstrap's."""
    own = [setting.name for setting in fields(RangeOptions) if setting.name not in ("n_sims", "seed")]
    check_names(list(settings), [*own, *OF_THE_BOOTSTRAP], "simulate")
    given = {name: settings[name] for name in own if name in settings}
    options = RangeOptions(n_sims=n_sims, seed=seed_of(random_state), **given)
    return options, {name: settings[name] for name in OF_THE_BOOTSTRAP if name in settings}


def _profiles(run: Run | PortfolioRun, bootstrap: Mapping[str, Any]) -> dict[int, Profile]:
    """Fit a record's models again and bootstrap them, with its own options but for those in ``bootstrap``."""
    usual = USUAL_BOOTSTRAP if scope_of(run).detail == "segment" else BootstrapOptions()
    options = replace(run.summary.risk_options or replace(usual, seed=run.summary.settings.seed), **bootstrap)
    return {number: profile_of("", model, options=options) for number, model in stored_models(run).items()}


def _model_of(given: Reserver) -> Reserver:
    if not is_fitted(given):
        raise SettingError(f"simulate needs a fitted model, but {given!r} is not fitted. Call its fit first.")
    return given.best_estimator_ if isinstance(given, ReserveSearch) else given

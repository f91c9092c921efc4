"""From a fit to the year ends to the ages of an interim valuation."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rereserve.errors import DataError, SettingError
from rereserve.estimators.inputs import Inputs, Params
from rereserve.estimators.parts.patterns import LINK_RATIOS
from rereserve.estimators.parts.priors import FROM_NEIGHBOURS
from rereserve.estimators.parts.typed import TO_YEAR_END, first_factor, knots_of
from rereserve.kernel.ages import between_ages, within_first_year
from rereserve.kernel.losses import Floats, Mask
from rereserve.kernel.patterns import Development, Pattern, fit_pattern
from rereserve.kernel.priors import Priors
from rereserve.kernel.projection import developed_to_date

if TYPE_CHECKING:
    from rereserve.estimators.fitting import Fit

#: The Cape Cod whose loss ratio the youngest origin takes, where the method has none of its own.
_STAND_IN = {"decay": 0.75}
_HOW = f"as ldf = {{ {TO_YEAR_END} = 4.5 }} in a space or a judgement, or --ldf {TO_YEAR_END}=4.5 on `fit`"
_PLAIN: dict[str, Any] = {"n_periods": None, "drop_high": 0, "drop_low": 0, "fade": 1.0, "average": "volume"}
_PLAIN |= dict.fromkeys(("tail", "exclude", "exclude_diagonals"))


def knots(source: "Fit", params: Params) -> tuple[Floats, Floats]:
    """Return the ages in months at which the pattern is known, and its factors to ultimate there."""
    if (given := params.get("pattern")) and given.development_months and params.get("ldf") is None:
        ages, cdf = knots_of(given, source.inputs)
        return ages, cdf * (params["tail"] or 1.0)
    if not (source.pattern.share > 0).all():
        raise DataError(
            "The pattern of the year ends is nil at some age, so it cannot be carried between them."
        )
    cdf, later = 1 / source.pattern.share, source.later_factors()[0]
    cdf = np.append(cdf, cdf[-1] / np.cumprod(later))
    periods = source.inputs.triangle.periods
    return periods.first_age + periods.development_months * np.arange(cdf.size, dtype=float), cdf


def carried_to(inputs: Inputs, source: "Fit", params: Params) -> tuple[Development, Priors, Pattern]:
    """Return the settings, priors and pattern at today's ages.

    Below its first age a yearly pattern says little. So an origin that is younger takes its expected losses, unless
    a factor is typed for it, and the pattern there only times them.
    """
    losses, step = inputs.losses, inputs.triangle.periods.development_months
    known, cdf = knots(source, params)
    ages = np.arange(inputs.ages[0], max(known[-1], inputs.ages[-1]) + step, step)
    share, early = 1 / between_ages(known, cdf, ages), ages < known[0]
    young, times = losses.present & early[losses.age], ages[early] / known[0]
    priors, typed = source.parts.prior.priors(inputs, [params]), first_factor(params)
    newest = int(np.flatnonzero(losses.present)[-1])
    now = ages[losses.age[newest]] / known[0]
    if not young.any():
        parts = within_first_year(times, 1 / cdf[0])
    elif typed:
        parts = within_first_year(times, 1 / cdf[0], (now, 1 / typed))
        # The curve is bent to pass through the typed factor exactly.
        parts *= (parts[losses.age[newest]] * typed) ** -(np.log(times) / np.log(now))
    else:
        priors = _with_expected(inputs, source, params, priors, np.nan_to_num(share), young)
        assert priors.given is not None
        seen = losses.latest[newest] * cdf[0] / (priors.given[newest] or np.inf)
        parts = within_first_year(times, 1 / cdf[0], (now, seen))
    share[early] = parts / cdf[0]
    factors, n_links = share[1:] / share[:-1], inputs.ages.size - 1
    development = replace(
        LINK_RATIOS.single_development(inputs, _PLAIN),
        typed=factors[:n_links],
        later=np.append(factors[n_links:], 1 / share[-1]),
    )
    return (
        development,
        priors,
        replace(fit_pattern(losses, development), loss_ratio=source.pattern.loss_ratio),
    )


def _with_expected(
    inputs: Inputs, source: "Fit", params: Params, priors: Priors, share: Floats, young: Mask
) -> Priors:
    """Return the priors under which the ``young`` origins end at their exposure times the others' loss ratio."""
    losses = inputs.losses
    if inputs.exposure_problem:
        origin = inputs.triangle.origins[int(young.argmax())]
        raise DataError(
            f"Origin {origin} is younger than the first year end, where a yearly pattern says little, so it takes "
            f"its expected losses. {inputs.exposure_problem.split('. ')[0]}. Give the premium, or type its factor to "
            f"that year end, {_HOW}."
        )
    for origin, code in () if params.get("origin_methods") is None else params["origin_methods"].items():
        if (
            code != "elr"
            and 0 <= (row := inputs.triangle.periods.origin_index(origin)) < young.size
            and young[row]
        ):
            raise SettingError(
                f"Origin {origin} is younger than the first year end, so {code!r} has no pattern for it. Type its "
                f"factor to that year end too, {_HOW}."
            )
    others = replace(losses, cumulative=losses.cumulative * ~young[:, None])
    developed = np.where(young, 0.0, developed_to_date(losses, share))

    def first_priors(own: Priors) -> Floats:
        return np.asarray(own.formula(own, others, developed, source.pattern.loss_ratio)[0])

    expected = first_priors(priors) if source.parts.prior.needs_exposure else np.zeros(young.size)
    if not (expected[young].any() or source.parts.prior.has_apriori):
        expected = first_priors(FROM_NEIGHBOURS.priors(inputs, [_STAND_IN]))
    counts = (
        np.full((1, young.size), float(priors.n_iters[0])) if priors.iterations is None else priors.iterations
    )
    return replace(priors, iterations=np.where(young, 0.0, counts), given=np.where(young, expected, np.nan))

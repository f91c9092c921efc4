"""Carrying a fitted model to a later valuation: what it expected, and what it makes of what came."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from rereserve.errors import SettingError
from rereserve.estimators.access import before_tail_of, expected_paid_of, fit_of, inputs_of, parts_of, path_of
from rereserve.estimators.base import Method, Reserver
from rereserve.estimators.fitting import Fit, Parts, fit_one
from rereserve.estimators.inputs import PAID, REPORTED, Inputs, Params
from rereserve.estimators.joint import CASE, CaseDevelopment, Joint, case_workings, join, joint_workings
from rereserve.estimators.parts.tails import is_constant
from rereserve.estimators.parts.typed import first_factor, with_first_factor
from rereserve.kernel.case import case_paths
from rereserve.kernel.losses import Floats, Ints, Mask
from rereserve.kernel.priors import develop
from rereserve.kernel.projection import project
from rereserve.kernel.tails import TailCurve
from rereserve.search_spaces.grid import Grid
from rereserve.selection.blend import Blend
from rereserve.triangle.triangle import Triangle

#: A standing tail that has run off is rounded to so many decimals, which is no change of model.
TAIL_DIGITS = 6


class Stages(NamedTuple):
    """The old cells, the same as the new file gives them, and the new cells."""

    old: Inputs
    restated: Inputs
    new: Inputs

    def view(self, name: str) -> "Stages":
        return Stages(*(inputs.views.get(name, inputs) for inputs in self))


class Expectation(NamedTuple):
    """A model fitted at the old date, looking at the new one. Each array is by the model's own origins.

    ``expected`` holds the amounts it expects by then, by measure; a single measure is under ``REPORTED``.
    ``experience`` is what the actual amounts add to its ultimate under its old parameters, and
    ``before_tail`` the part of that up to its oldest age.
    """

    model: Reserver
    expected: Mapping[str, Floats]
    experience: Floats
    before_tail: Floats


class Carried(NamedTuple):
    """The old settings, fitted to each of the :class:`Stages`."""

    opening: Expectation
    restated: Expectation
    refitted: Reserver


def carry(model: Reserver, stages: Stages, successor: Reserver | None) -> Carried:
    """Fit the settings of ``model`` to each stage. Of the ``successor``, only the tail and first factor are read."""
    if stages.old.paid is None:
        return _carry_measure(model, stages, successor)
    views, weights = (
        (model.views_, model.weights_) if isinstance(model, Joint) else ({CASE: model}, {CASE: 1.0})
    )
    later = successor.views_ if isinstance(successor, Joint) else {}
    carried = {
        name: _carry_case(view, stages)
        if name == CASE
        else _carry_measure(view, stages.view(name), later.get(name))
        for name, view in views.items()
    }
    opening, restated = (
        _joint_expectation(
            stages[at],
            {name: (c.opening, c.restated)[at] for name, c in carried.items()},
            weights,
            stages.new,
        )
        for at in (0, 1)
    )
    refitted = join(stages.new, {name: c.refitted for name, c in carried.items()}, weights)
    return Carried(opening, restated, refitted)


def offset(source: Triangle, target: Triangle) -> int:
    """Return the row of ``target`` at which ``source`` starts."""
    return (source.periods.start - target.periods.start) // source.periods.origin_months


def on_origins(values: Floats | Ints | Mask, source: Inputs, target: Inputs) -> Floats:
    """Move ``values`` from the origins of ``source`` to those of ``target``, with 0 for any that it lacks."""
    rows = np.arange(len(target.losses.present)) - offset(source.triangle, target.triangle)
    inside = (rows >= 0) & (rows < len(values))
    return np.where(inside, values.take(rows, mode="clip"), 0.0)


def _ages(new: Inputs, old: Inputs) -> Ints:
    return on_origins(new.losses.age, new, old).astype(int)


def _actual(new: Inputs, old: Inputs, measure: str = REPORTED) -> Floats:
    return on_origins(new.views.get(measure, new).losses.latest, new, old)


def _joint_expectation(
    inputs: Inputs, views: Mapping[str, Expectation], weights: Mapping[str, float], new: Inputs
) -> Expectation:
    """Each measure is expected by the views that project it, until they must all agree at the oldest age."""
    model = join(inputs, {name: view.model for name, view in views.items()}, weights)
    ages, losses, lead = (
        _ages(new, inputs),
        inputs.losses,
        REPORTED if REPORTED in views else next(iter(views)),
    )
    reached = ages >= losses.last_age
    ends = {REPORTED: path_of(model)[:, -1], PAID: expected_paid_of(model)}
    expected = {}
    for measure, end in ends.items():
        latest = inputs.views[measure].losses.latest
        own = {
            n: views[n].expected[measure if n == CASE else REPORTED] for n in (measure, CASE) if n in views
        }
        evenly = latest + (end - latest) * (ages - losses.age) / np.maximum(losses.last_age - losses.age, 1)
        before = np.average(list(own.values()), 0, [weights[name] for name in own]) if own else evenly
        in_tail = own[measure] - path_of(views[measure].model)[:, -1] if measure in views else 0.0
        expected[measure] = np.where(reached, end + in_tail, before)

    before_tail = np.average([v.before_tail for v in views.values()], 0, [weights[name] for name in views])
    # From the oldest age on, every view is the reported amount with the leading view's tail.
    gap = (
        _actual(new, inputs) - _actual(new, inputs, lead) - ends[REPORTED] + before_tail_of(views[lead].model)
    )
    before_tail = np.where(reached, views[lead].before_tail + gap, before_tail)
    in_tail = views[lead].experience - views[lead].before_tail
    if lead != REPORTED:  # A paid tail counts only as far as it exceeds the case reserve left.
        tail = joint_workings(model).tail
        in_tail = np.where(tail > 0, np.maximum(in_tail, -tail), 0.0)
    return Expectation(model, expected, before_tail + in_tail, before_tail)


def _carry_case(model: Reserver, stages: Stages) -> Carried:
    opening, restated, refitted = (CaseDevelopment(**model.get_params()).fit(inputs) for inputs in stages)

    def expectation(fitted: CaseDevelopment) -> Expectation:
        inputs, workings = inputs_of(fitted), case_workings(fitted)
        payments, changes = workings.rates.values()
        ages = np.minimum(_ages(stages.new, inputs), payments.size)
        expected = {
            measure: inputs.views[measure].losses.latest + ahead[np.arange(ages.size), ages]
            for measure, ahead in ((REPORTED, workings.to_report), (PAID, workings.to_pay))
        }
        reported, paid = (_actual(stages.new, inputs, name) - expected[name] for name in expected)
        experience = reported + (reported - paid) * case_paths(payments, changes, ages)[1][:, -1]
        return Expectation(fitted, expected, experience, experience)

    return Carried(expectation(opening), expectation(restated), refitted)


class _Mean(Reserver):
    """The weighted mean of some fits to one triangle."""

    def __init__(self, fits: Sequence[Fit], weights: Floats) -> None:
        self.fits, self.weights = fits, weights
        self._fit(fits[0].inputs)

    def _mean(self, values: Callable[[Fit], Floats]) -> Floats:
        return np.tensordot(self.weights, [values(fit) for fit in self.fits], axes=1)

    def _fit(self, inputs: Inputs) -> Self:
        self._keep(inputs, self._mean(lambda fit: fit.projection.ibnr[0]))
        return self

    def _path(self) -> Floats:
        return self._mean(lambda fit: fit.projection.path[0])

    def _before_tail(self) -> Floats:
        return self._mean(lambda fit: fit.projection.before_tail[0])

    def _prior(self) -> Floats:
        return self._mean(lambda fit: fit.projection.prior[0])

    def _typed_part(self) -> Floats:
        return self._mean(Fit.typed_part)


def _carry_measure(model: Reserver, stages: Stages, successor: Reserver | None) -> Carried:
    if isinstance(model, Blend):
        grid, numbers = Grid(model.spaces), np.flatnonzero(model.weights)
        members, weights = [grid.estimator(number) for number in numbers.tolist()], model.weights[numbers]
    else:
        assert isinstance(model, Method)
        members, weights = [model], np.ones(1)
    n_dropped = (stages.old.triangle.periods.first_age - model.triangle_.periods.first_age) // (
        model.triangle_.periods.development_months
    )
    successor = successor if isinstance(successor, Method) else None
    opening, restated, refitted = zip(
        *(
            _fits(_renumbered(m.get_params(deep=False), n_dropped), parts_of(m), stages, successor)
            for m in members
        ),
        strict=True,
    )

    def expectation(fits: Sequence[Fit]) -> Expectation:
        expected, *experience = np.tensordot(weights, list(map(_experience, fits, refitted)), axes=1)
        return Expectation(_Mean(fits, weights), {REPORTED: expected}, *experience)

    return Carried(expectation(opening), expectation(restated), _Mean(refitted, weights))


def _renumbered(params: Params, n_dropped: int) -> Params:
    """Return the settings for a triangle that has lost its first ``n_dropped`` ages."""
    if n_dropped <= 0:
        return params
    by_age = {n: params[n][n_dropped:] for n in ("n_periods", "drop_high", "drop_low") if np.ndim(params[n])}
    cells = [(origin, age - n_dropped) for origin, age in params["exclude"] or () if age > n_dropped]
    return {**params, **by_age, "exclude": cells or None}


def _fits(params: Params, parts: Parts, stages: Stages, successor: Method | None) -> tuple[Fit, Fit, Fit]:
    opening = fit_one(params, parts, stages.old)
    restated = fit_one(_covering(params, opening, stages.restated.triangle), parts, stages.restated)
    carried = _covering(_without_lapsed_exclusions(params, parts, stages.new), opening, stages.new.triangle)
    if stages.new.triangle.valuation != stages.old.triangle.valuation:
        carried = with_first_factor(
            carried, first_factor(successor.get_params(deep=False) if successor else {})
        )
    refitted = fit_one(carried, parts, stages.new)
    new_tail = _own_tail(fit_of(successor)) if successor else None
    if (
        new_tail is not None
        and is_constant(params["tail"])
        and not params.get("pattern")
        and new_tail != (tail := _own_tail(restated))
    ):
        # The old tail may be read as running from the old oldest age, or from whichever age is oldest. Only
        # what neither reading explains is a change of model.
        left = tail / np.append(1.0, _growth_into_tail(restated, refitted)[1])[-1]
        read = float(_between(new_tail, left, tail))
        read = new_tail if abs(read - new_tail) <= 2 * 10.0**-TAIL_DIGITS else read
        refitted = fit_one({**carried, "tail": read}, parts, stages.new)
    # A loss ratio by origin would count as typed, which an estimated one that is carried forward is not.
    restated, refitted = (
        replace(fit, priors=replace(fit.priors, typed=opening.priors.typed)) for fit in (restated, refitted)
    )
    return opening, restated, refitted


def _own_tail(fit: Fit) -> float:
    """Return the tail factor, less what a pool or typed factors give beyond the triangle's oldest age."""
    tail = fit.learnt.development.tail
    return float(fit.learnt.pattern.tail[0] if isinstance(tail, TailCurve) else tail)


def _without_lapsed_exclusions(params: Params, parts: Parts, new: Inputs) -> Params:
    """Drop the exclusions of ratios that the new triangle no longer holds, as in a rolling window."""
    none = dict.fromkeys(("exclude", "exclude_diagonals"))

    def holds(name: str, item: object) -> bool:
        try:
            parts.pattern.single_development(new.regular, {**params, **none, name: [item]})
        except SettingError:
            return False
        return True

    kept: dict[str, Any] = {
        name: [item for item in params[name] if holds(name, item)]
        for name in none
        if params[name] is not None
    }
    return {**params, **kept}


def _covering(params: Params, fit: Fit, new: Triangle) -> Params:
    """Extend an a-priori by origin to the origins it lacks, with that of the youngest."""
    if not fit.parts.prior.has_apriori:
        return params
    ratios = fit.priors.apriori[0][fit.losses.present].tolist()
    known = dict(zip(fit.inputs.origins, ratios, strict=True))
    # A trend counts from the first origin, so the level moves with it when the triangle starts elsewhere.
    level = (1 + fit.priors.trend[0]) ** ((new.periods.start - fit.inputs.triangle.periods.start) / 12)
    return {**params, "apriori": {origin: known.get(origin, ratios[-1]) * level for origin in new.origins}}


def _growth_into_tail(fit: Fit, refit: Fit) -> tuple[Floats, Floats]:
    """Return two factors from the oldest age of ``fit`` to each later one of ``refit``, whose product it expects.

    The first is from a pool, typed factors or a tail curve, which say what they expect at each age. A constant
    tail does not, so the further development that the new ages show counts as expected, as far as it covers that.
    """
    growth, (later, rest) = np.cumprod(refit.pattern.factors[fit.pattern.factors.size :]), fit.later_factors()
    timed = np.cumprod(np.append(later, np.ones(growth.size))[: growth.size], dtype=np.float64)
    return timed, _between(growth / timed, 1.0, rest)


def _between(values: Floats | float, one: float, other: float) -> Floats:
    return np.asarray(np.clip(values, min(one, other), max(one, other)))


def _experience(fit: Fit, refit: Fit) -> Floats:
    """Return what ``fit`` expects at the new ages, and the two figures of an :class:`Expectation`: (3, origin)."""
    today, own = fit.projection, fit.pattern.share
    share = np.concatenate([own, own[-1] * np.multiply(*_growth_into_tail(fit, refit))])
    ages, actual = _ages(refit.inputs, fit.inputs), _actual(refit.inputs, fit.inputs)
    expected = develop(today.latest, today.prior[0], today.developed, share[ages])

    # Benktander's ultimate, or one that switches method, moves with age alone. That is not experience, so
    # the actual amounts are set against the expected ones at the same ages.
    known = (np.arange(share.size) == ages[:, None]) & fit.losses.present[:, None]
    pattern, priors = replace(fit.pattern, share=share), fit.parts.prior.held(fit)
    came, due = (
        project(replace(fit.losses, cumulative=latest[:, None] * known, known=known), pattern, priors)
        for latest in (actual, expected)
    )
    return np.array(
        [
            expected,
            (came.ultimate - due.ultimate)[0],
            (came.path - due.path)[0, :, own.size - 1] + np.ravel(came.ignored - due.ignored),
        ]
    )

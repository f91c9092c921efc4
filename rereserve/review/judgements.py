"""Applying the actuary's judgements on top of a selection."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.base import clone

from rereserve.errors import ReserveError, SettingError, choices
from rereserve.estimators.access import ibnr_of, inputs_of, parts_of
from rereserve.estimators.base import Method, Reserver
from rereserve.estimators.inputs import PAID, REPORTED, Inputs
from rereserve.estimators.joint import CASE, Joint, join, usual_case_view
from rereserve.estimators.methods import METHODS, ChainLadder
from rereserve.estimators.parameters import check_names
from rereserve.estimators.wording import defaults
from rereserve.portfolio.booking import Booking
from rereserve.review.judgement_files import JudgementEntry
from rereserve.search_spaces.files import estimator_from_plain, settings_to_plain

#: Settings whose values belong to one measure, and so never go to both views.
_OF_ONE_MEASURE = ("ldf", "pattern")


def inheriting(old: Reserver, method: str | None, settings: Mapping[str, Any]) -> Method:
    """Return ``method`` with these plain ``settings``, and with those of ``old`` wherever it has the same."""
    if not isinstance(old, Method) and method is None:
        raise SettingError("The selection is a blend, which has no settings to change. Name a method.")
    kind = METHODS[method] if method else type(old)
    assert issubclass(kind, Method)
    given = settings_to_plain(old.get_params(deep=False)) if isinstance(old, Method) else {}
    params = {name: value for name, value in given.items() if name in defaults(kind)} | dict(settings)
    if parts_of(kind).prior.has_apriori and "apriori" not in params:
        raise SettingError(
            f"{kind.title} needs a loss ratio, and the selection has none to inherit. Set apriori."
        )
    return estimator_from_plain(kind.code, params)


def apply_judgements(
    entries: Sequence[JudgementEntry], selected: Reserver, views: Mapping[str, Reserver]
) -> Booking:
    """Apply each judgement in turn to a fitted model, and note what it does to the total ultimate.

    ``views`` are the fitted models of each measure, if there are two. An ultimate that has been fixed stays so.
    """
    inputs, model, models = inputs_of(selected), selected, dict(views)
    added, fixed = np.zeros(len(inputs.losses.present)), np.full(len(inputs.losses.present), np.nan)
    effects: dict[int, float] = {}
    notes: list[str] = []
    reserve = np.array([ibnr_of(selected), added])
    for entry in entries:
        try:
            if isinstance(model, Joint):
                model = _rejoined(entry, model, models, notes)
            elif entry.view or entry.weights:
                raise SettingError("view and weights need a run on paid and reported together.")
            elif entry.method or entry.set:
                model = _changed(model, entry, entry.set, notes)
            for origin, amount in entry.add.items():
                added[_row(inputs, origin)] += amount
            for origin, amount in entry.ultimate.items():
                fixed[_row(inputs, origin)] = amount
            if (both := np.flatnonzero((added != 0) & ~np.isnan(fixed))).size:
                raise SettingError(
                    f"{inputs.triangle.origins[both[0]]} is both fixed and added to. Do one or the other."
                )
        except ReserveError as error:
            raise entry.error(error) from error
        # The amounts are kept apart from the model's reserve, so that the effect of adding one is exactly itself.
        before = reserve
        reserve = np.array([np.where(np.isnan(fixed), ibnr_of(model), fixed - inputs.losses.latest), added])
        effects[entry.number] = math.fsum([*reserve.ravel(), *-before.ravel()])
        if entry.changes_model and np.allclose(reserve, before, rtol=1e-12, atol=0):
            why = " Only the reported view's tail counts." * (entry.view == PAID and "tail" in entry.set)
            notes.append(f"Judgement {entry.number} changes no ultimate.{why}")
    adjustment = reserve[0] - ibnr_of(model) + added
    floor = (inputs.paid or inputs).losses.latest * (
        inputs.paid is not None or inputs.triangle.measure == PAID
    )
    for row in np.flatnonzero(
        (adjustment < 0) & (inputs.losses.latest + ibnr_of(model) + adjustment < floor)
    ).tolist():
        limit = "what has been paid" if floor[row] else "zero"
        notes.append(f"Judgement takes the ultimate of {inputs.triangle.origins[row]} below {limit}.")
    return Booking(model, models, adjustment, effects, tuple(notes))


def _changed(old: Reserver, entry: JudgementEntry, settings: Mapping[str, Any], notes: list[str]) -> Method:
    """Return ``old`` refitted with the entry's method and these ``settings``."""
    model = inheriting(old, entry.method, settings).fit(inputs_of(old))
    note = (
        f"Judgement {entry.number} inherits nothing from a blend, so settings not named have their defaults."
    )
    if not isinstance(old, Method) and note not in notes:
        notes.append(note)
    return model


def _rejoined(entry: JudgementEntry, model: Joint, views: dict[str, Reserver], notes: list[str]) -> Joint:
    """Change ``views`` as the entry says, and return their joint model."""
    inputs, weights = inputs_of(model), entry.weights or model.weights_
    views |= model.views_
    case = views.get(CASE) or usual_case_view(inputs)
    if entry.view == CASE:
        if entry.method:
            raise SettingError("The case view is always case development, so it takes no method.")
        check_names(list(entry.set), list(case.get_params()), case.title)
        given = estimator_from_plain(ChainLadder.code, entry.set).get_params()
        views[CASE] = clone(case).set_params(**{name: given[name] for name in entry.set}).fit(inputs)
    elif entry.method or entry.set:
        for name in [entry.view] if entry.view else [name for name in (REPORTED, PAID) if name in views]:
            if name not in views:
                raise SettingError(f"The {name} view has no model to change.")
            own = {
                n: v
                for n, v in entry.set.items()
                if entry.view or name == REPORTED or n not in _OF_ONE_MEASURE
            }
            try:
                if entry.method or own:
                    views[name] = _changed(views[name], entry, own, notes)
            except ReserveError as error:
                raise SettingError(f"On {name}: {error}") from error
        if not entry.view and (typed := [name for name in _OF_ONE_MEASURE if name in entry.set]):
            notes.append(
                f"Judgement {entry.number} names no view, so its {' and '.join(typed)} went to the reported view alone."
            )
    if weights.get(CASE) and CASE not in views:
        views[CASE] = case.fit(inputs)
    if missing := [name for name, weight in weights.items() if weight and name not in views]:
        raise SettingError(f"The {missing[0]} view gives no reserve, so it cannot have weight.")
    return join(inputs, {name: views[name] for name, weight in weights.items() if weight}, weights)


def _row(inputs: Inputs, origin: str) -> int:
    names = {
        str(label): row for row, label in enumerate(inputs.triangle.origins) if inputs.losses.present[row]
    }
    if (prior := inputs.triangle.prior_origins) and origin == prior.label:
        raise SettingError(
            f"{origin!r} has no development, so it carries no reserve. Add the amount to {next(iter(names))}."
        )
    if origin not in names:
        raise SettingError(f"{origin!r} is not an origin of the triangle. {choices(origin, names)}")
    return names[origin]

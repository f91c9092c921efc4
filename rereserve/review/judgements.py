"""The step "judge": applying the actuary's judgements on top of a selection."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from rereserve.errors import ReserveError, SettingError, choices
from rereserve.estimators.access import ibnr_of, inputs_of, is_fitted, parts_of
from rereserve.estimators.base import Method, Reserver, kernel_fit
from rereserve.estimators.inputs import PAID, REPORTED, Inputs
from rereserve.estimators.joint import CASE, CaseDevelopment, Joint, join, usual_case_view, weighted_views
from rereserve.estimators.methods import METHODS, ChainLadder
from rereserve.estimators.parameters import check_names, of_one_measure
from rereserve.estimators.wording import defaults, reported_alone
from rereserve.kernel.losses import Floats
from rereserve.review.booking import Booking, Decision, unearned_under
from rereserve.review.judgement_files import JudgementEntry
from rereserve.review.layering import Authors, layered
from rereserve.review.standing import stale, stale_words
from rereserve.search_spaces.files import estimator_from_plain, settings_to_plain
from rereserve.selection.batches import each
from rereserve.selection.outcome import typed
from rereserve.selection.views import Selection

#: A fixed ultimate is doubted beyond this multiple of the model's, and an added amount outside these shares of it.
_FAR_ULTIMATE, _LEAST_ADDED, _MOST_ADDED = 4.0, 1e-4, 3.0


def inheriting(old: Reserver, method: str | None, settings: Mapping[str, Any]) -> Method:
    """Return ``method`` with these plain ``settings``, and with those of ``old`` wherever it has the same."""
    if not isinstance(old, Method) and method is None:
        raise SettingError("The selection is a blend, which has no settings to change. Name a method.")
    kind = METHODS[method] if method else type(old)
    assert issubclass(kind, Method)
    given = settings_to_plain(old.get_params(deep=False)) if isinstance(old, Method) else {}
    if (
        isinstance(settings.get("apriori"), Mapping)
        and is_fitted(old)
        and type(given.get("apriori")) in (int, float)
    ):
        given["apriori"] = dict.fromkeys(map(str, inputs_of(old).origins), given["apriori"])
    params = layered({name: value for name, value in given.items() if name in defaults(kind)}, settings)
    if parts_of(kind).prior.has_apriori and "apriori" not in params:
        raise SettingError(
            f"{kind.title} needs a loss ratio, and the selection has none to inherit. Set apriori."
        )
    return estimator_from_plain(kind.code, params)


def judge(selection: Selection, decision: Decision) -> Booking:
    """Return the booking of a selection. Without a decision it is the selection as it stands."""
    models: dict[str, Reserver] = {name: view.model for name, view in selection.views.items()}
    if decision.entries:
        return _with_entries(selection, decision, models)
    if decision.model is None:
        return Booking(selection, decision, selection.model, models)
    model = _with_model(selection, clone(decision.model))
    if decision.fresh:
        _check_places({name: view for name, (_, view) in weighted_views(model).items()}, models)
    return Booking(
        selection, decision, model, models | {n: view for n, (_, view) in weighted_views(model).items()}
    )


def _with_model(selection: Selection, model: Method | Joint) -> Reserver:
    """Fit a whole model, or one method in place of the first measure's."""
    inputs, selected = selection.inputs, selection.model
    if isinstance(model, Joint):
        for view in (model.get_params(deep=False)[name] for name in (PAID, REPORTED)):
            if not isinstance(view, Method | None):
                raise SettingError(f"A Joint that is booked takes one method for each measure, not {view!r}.")
        return model.fit(inputs)
    if not isinstance(selected, Joint):
        return typed(model, inputs).fit(inputs)
    if REPORTED not in selected.views_:
        raise SettingError(
            "One method replaces the reported view's, which has no weight in this run. Book it with "
            "--judgements FILE, and name its view or new weights."
        )
    own = inputs.views[REPORTED]
    return join(inputs, selected.views_ | {REPORTED: typed(model, own).fit(own)}, selected.weights_)


def _with_entries(selection: Selection, decision: Decision, models: dict[str, Reserver]) -> Booking:
    """Apply each entry in turn, and note what it does to the total ultimate. A fixed ultimate stays so."""
    inputs, model = selection.inputs, selection.model
    added, fixed = np.zeros(len(inputs.losses.present)), np.full(len(inputs.losses.present), np.nan)
    effects: dict[int, float] = {}
    notes: list[str] = []

    def earned_ibnr(own: Reserver) -> Floats:
        return ibnr_of(own) - unearned_under(selection.plan, own)

    reserve, carried = np.array([earned_ibnr(model), added]), []
    authors = Authors([entry.number for entry in decision.entries if entry.since is not None])
    for entry in decision.entries:
        try:
            if isinstance(model, Joint):
                model = _rejoined(entry, model, models, notes)
            elif entry.view or entry.weights:
                raise SettingError("view and weights need a run on paid and reported together.")
            elif entry.method or entry.set:
                model = _changed(model, entry, entry.set, notes)
                models = dict.fromkeys(models, model)
            if decision.fresh and entry.changes_model:
                _check_places(models, {name: view.model for name, view in selection.views.items()})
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
        notes += dict.fromkeys(_conflicts(entry, models, fixed, inputs, authors))
        notes += _odd_amounts(entry, inputs, np.abs(inputs.losses.latest + earned_ibnr(model)))
        # The amounts are kept apart from the model's reserve, so that the effect of adding one is exactly itself.
        before = reserve
        reserve = np.array(
            [np.where(np.isnan(fixed), earned_ibnr(model), fixed - inputs.losses.latest), added]
        )
        effects[entry.number] = math.fsum([*reserve.ravel(), *-before.ravel()])
        brings_in = selection.failure and entry is decision.entries[0]
        if entry.changes_model and not brings_in and np.allclose(reserve, before, rtol=1e-12, atol=0):
            paid_tail = entry.view == PAID and "tail" in entry.set
            why = " Only the reported view's tail counts." if paid_tail else ""
            idle = f"Judgement {entry.number} changes no ultimate."
            notes.append((stale_words(entry, "it changes no ultimate") if entry.since else idle) + why)
        if entry.since is not None:
            carried.append((entry, before[0], reserve[0]))
    notes += [text for step in carried for text in stale(*step, reserve.sum(axis=0), inputs)]
    adjustment = reserve[0] - earned_ibnr(model) + added
    floor = (inputs.paid or inputs).losses.latest * (
        inputs.paid is not None or inputs.triangle.measure == PAID
    )
    for row in np.flatnonzero(
        (adjustment < 0) & (inputs.losses.latest + earned_ibnr(model) + adjustment < floor)
    ).tolist():
        limit = "what has been paid" if floor[row] else "zero"
        notes.append(f"Judgement takes the ultimate of {inputs.triangle.origins[row]} below {limit}.")
    for name, (_, view) in weighted_views(model).items():
        if name in selection.left_out and name in selection.views and view is selection.views[name].model:
            notes.append(f"Judgement gives weight to a view that was left out. {selection.left_out[name]}")
    return Booking(selection, decision, model, models, adjustment, effects, tuple(notes))


def _check_places(models: Mapping[str, Reserver], selected: Mapping[str, Reserver]) -> None:
    """Refuse a new setting that names an origin or an age which the triangle lacks.

    A record's own triangle takes those, as its selection may have been made on an earlier cut of a larger one.
    """

    def refusal(model: Reserver | None) -> SettingError | None:
        if not isinstance(model, Method) or not inputs_of(model).partial:
            return None
        (found,) = each(lambda inputs: kernel_fit(model, inputs), [replace(inputs_of(model), partial=False)])
        return found if isinstance(found, SettingError) else None

    for name, model in models.items():
        if (error := refusal(model)) and not refusal(selected.get(name)):
            raise error


def _conflicts(
    entry: JudgementEntry, models: Mapping[str, Reserver], fixed: Floats, inputs: Inputs, authors: Authors
) -> Iterator[str]:
    """Name what ``entry``, now applied, has undone of an earlier one."""
    for name, model in models.items():
        if isinstance(model, Method | CaseDevelopment):
            named = _settings_for(entry, name, inputs) | ({"method": entry.method} if entry.method else {})
            applies = name == entry.view or (entry.view is None and name != CASE)
            now = {"method": model.code, **settings_to_plain(model.get_params(deep=False))}
            yield from authors.enter(name, entry.number, named if applies else {}, now)
    if entry.weights:
        shares = {"weight": {name: share for name, share in entry.weights.items() if share}}
        yield from authors.enter("weights", entry.number, shares, shares)
    ultimates = {
        str(origin): f"{amount:,.10g}" for origin, amount in zip(inputs.triangle.origins, fixed, strict=True)
    }
    yield from authors.enter("amounts", entry.number, {"ultimate": entry.ultimate}, {"ultimate": ultimates})


def _odd_amounts(entry: JudgementEntry, inputs: Inputs, ultimates: Floats) -> Iterator[str]:
    """Name the amounts that look to be in another unit than the losses."""
    usual = ultimates[inputs.losses.present].mean()
    for origin, amount in (*entry.add.items(), *entry.ultimate.items()):
        own, is_fixed = ultimates[_row(inputs, origin)], origin in entry.ultimate
        low, high = (1 / _FAR_ULTIMATE, _FAR_ULTIMATE) if is_fixed else (_LEAST_ADDED, _MOST_ADDED)
        if amount and usual and not low * own <= abs(amount) <= high * max(own, usual):
            yield (
                f"Judgement {entry.number} gives {amount:,.10g} for {origin}, whose ultimate by the model is "
                f"{own:,.0f}. Check that it is an amount, in the unit of the losses."
            )


def _settings_for(entry: JudgementEntry, view: str, inputs: Inputs) -> dict[str, Any]:
    shared = inputs.views and view == PAID and not entry.view
    return {name: value for name, value in entry.set.items() if not (shared and of_one_measure([name]))}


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
            own = _settings_for(entry, name, inputs)
            try:
                if entry.method or own:
                    views[name] = _changed(views[name], entry, own, notes)
            except ReserveError as error:
                raise SettingError(f"On {name}: {error}") from error
        if not entry.view and (alone := reported_alone(entry.set)):
            notes.append(f"Judgement {entry.number} names no view. {alone}")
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

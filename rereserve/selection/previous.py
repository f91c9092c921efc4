"""Last valuation's choice, which stands until the evidence moves it."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from rereserve.errors import DataError, SettingError
from rereserve.estimators.access import parts_of
from rereserve.estimators.base import Method, Reserver
from rereserve.estimators.inputs import LOSSES, PAID, REPORTED, Inputs
from rereserve.estimators.joint import Joint, for_paid
from rereserve.estimators.methods import ChainLadder
from rereserve.estimators.parameters import PARAMETERS, check_values, of_one_measure
from rereserve.estimators.parts.typed import with_first_factor
from rereserve.estimators.wording import given_names, is_default
from rereserve.search_spaces.files import estimator_from_plain, settings_to_plain, to_plain
from rereserve.search_spaces.space import Between, Space
from rereserve.selection.rules import Choice
from rereserve.triangle.periods import Label
from rereserve.triangle.valuations import valuation_month


@dataclass(frozen=True)
class Previous:
    """Last valuation's model, and its valuation and record where those are known."""

    model: Method
    valuation: Label | None = None
    run: str | None = None
    measure: str | None = None
    #: After a selection on both measures, the model of each.
    views: tuple[tuple[str, Method], ...] = ()

    def on(self, measure: str | None) -> "Previous | None":
        """Return the choice for one ``measure``, if there is one."""
        models: dict[str | None, Method] = dict(self.views) or {self.measure or measure: self.model}
        if measure in models or (measure is None and not self.views):
            return Previous(models.get(measure, self.model), self.valuation, self.run)
        return None

    def on_paid(self) -> "Previous | None":
        """Return the choice for the paid of two measures. Factors that it shares with the reported are not its own."""
        paid, reported = self.on(PAID), self.on(REPORTED)
        if not (paid and reported):
            return paid
        names = of_one_measure(given_names(paid.model))
        same = [
            to_plain(getattr(paid.model, n), n) == to_plain(getattr(reported.model, n, None), n)
            for n in names
        ]
        return replace(paid, model=for_paid(paid.model)) if same and all(same) else paid

    @classmethod
    def from_json(cls, text: str, valuation: Label | None = None, run: str | None = None) -> "Previous":
        method, params, *more = json.loads(text)
        measure, views = more or (None, [])
        models = tuple((name, estimator_from_plain(*plain)) for name, *plain in views)
        return cls(estimator_from_plain(method, params), valuation, run, measure, models)

    def as_json(self) -> str:
        def plain(model: Method) -> list[Any]:
            return [model.code, settings_to_plain(model.get_params(deep=False))]

        views = [[name, *plain(model)] for name, model in self.views]
        return json.dumps([*plain(self.model), *([self.measure, views] if self.measure or views else [])])

    def under(self, spaces: Sequence[Space]) -> Method:
        """Return the model with the tail and the exclusions of today's ``spaces``, where they give any."""
        ordered = sorted(spaces, key=lambda space: space.method is not type(self.model))
        params = with_first_factor(self.model.get_params(deep=False), None)
        for name in (
            parameter.name
            for part in parts_of(self.model)
            for parameter in part.parameters
            if parameter.judgement
        ):
            if (space := next((space for space in ordered if name in space.fixed), None)) is None:
                continue
            values: Any = space.searched.get(name, (space.fixed[name],))
            if isinstance(values, Between):
                params[name] = values.low
            elif name in space.searched and PARAMETERS[name].listed:
                params[name] = params[name] if params[name] in values else values[0]
            elif name in space.searched or not is_default(space.method, name, values[0]):
                params[name] = values[0]
        return type(self.model)(**params)


def of_models(
    models: Mapping[str, Method], joint: bool, valuation: Label | None, run: str | None = None
) -> Previous | None:
    """Return the choice that has these ``models`` by measure, which were ``joint`` or selected alone."""
    if not models:
        return None
    measure, first = next(iter(models.items()))
    if joint:
        return Previous(first, valuation, run, views=tuple(models.items()))
    return Previous(first, valuation, run, None if measure == LOSSES else measure)


def of_views(choices: Mapping[str, Previous]) -> Previous | None:
    """Undo :meth:`Previous.on` for each view of a joint selection."""
    first = next(iter(choices.values()), None)
    return first and of_models(
        {name: one.model for name, one in choices.items()}, True, first.valuation, first.run
    )


def check_previous(choices: Sequence[Previous], latest: Inputs) -> None:
    """Refuse the ``choices`` of one earlier valuation if they do not suit the ``latest`` of today's triangles."""
    if not choices:
        return
    triangle, valuation = latest.triangle, choices[0].valuation
    today = valuation_month(triangle)
    try:
        later = valuation is not None and triangle.periods.span(valuation, triangle.valuation).end > today
    except DataError as error:
        raise SettingError(
            f"The previous choice, valued at {valuation}, is on other periods than this triangle. "
            "Read both with the same periods, or leave out --previous."
        ) from error
    if later:
        raise SettingError(
            f"The previous choice is valued at {valuation}, after this triangle at {triangle.valuation}. "
            "Give an earlier one."
        )
    if latest.views or any(choice.on(triangle.measure) for choice in choices):
        return
    if triangle.measure is None:
        raise SettingError(
            "The previous choice has a model for each measure. Say which this is with --paid or --reported."
        )
    raise SettingError(
        f"The previous choice has no model for {triangle.measure} losses. Give one that has, or leave out --previous."
    )


def as_previous(given: object) -> Previous | None:
    """Return the model of a fitted search, an estimator, a run or a run's folder. A stand-in is no choice."""
    if given is None or isinstance(given, Previous):
        return given
    if isinstance(given, Joint):
        models = [(name, getattr(given, name) or ChainLadder()) for name in (REPORTED, PAID)]
        views = tuple((name, clone(model)) for name, model in models if isinstance(model, Method))
        if views:
            return Previous(
                views[0][1], given.triangle_.valuation if hasattr(given, "triangle_") else None, views=views
            )
    if isinstance(given, Method):
        check_values(params := given.get_params(deep=False))
        return Previous(
            type(given)(**params), given.triangle_.valuation if hasattr(given, "triangle_") else None
        )
    if hasattr(given, "_as_previous"):
        previous: Previous | None = given._as_previous()
        return previous
    # A declared gateway: records lie above this package.
    from rereserve.records.restoring import previous_choice

    return previous_choice(given)


def earlier_run(given: object) -> Any:
    """Return the record that ``given`` is or names, if any."""
    if given is None or isinstance(given, Reserver | Previous):
        return None
    from rereserve.records.restoring import previous_run

    return previous_run(given)


@dataclass(frozen=True)
class Standing:
    """Whether last valuation's model stands, and why. The two numbers are candidates'."""

    kept: bool
    reason: str
    incumbent: int
    fresh: int


def standing(choice: Choice, incumbent: int, failure: str) -> Standing:
    """Keep the incumbent while it lies no further from the blend than the blend's own members do on average.

    ``failure`` is the reason that it could not be scored, if there is one.
    """
    distance, limit = float(choice.distance[incumbent]), choice.usual_distance
    if failure or np.isnan(distance):
        kept, why = False, f"It cannot be backtested on today's data. {failure}".strip()
    elif incumbent == choice.chosen:
        kept, why = True, "A fresh choice takes the same model."
    else:
        kept, decimals = distance <= limit, 0 if max(distance, limit) >= 100 else 2
        why = (
            "Origin by origin, its gaps to the score-weighted average of today's candidates have a root sum of "
            f"squares of {distance:,.{decimals}f}, {'within' if kept else 'beyond'} the {limit:,.{decimals}f} "
            "that is usual among them. That is not the gap in total IBNR."
        )
    return Standing(kept, why, incumbent, choice.chosen)

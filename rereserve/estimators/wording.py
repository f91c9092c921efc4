"""A model in plain words."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

from rereserve.estimators.base import Method
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.parameters import PARAMETERS, is_list, of_one_measure

#: What the ultimate less the latest amount is, by measure: its name, and that in a sentence.
RESERVE_WORDS: Mapping[str | None, tuple[str, str]] = {
    "paid": (
        "Unpaid",
        "The data is paid losses, so the reserve is all that is unpaid: case reserves and IBNR together.",
    ),
    "reported": (
        "IBNR",
        "The data is reported losses, so the reserve is IBNR alone, on top of the case reserves.",
    ),
    "both": (
        "IBNR",
        "Unpaid is the ultimate less what has been paid: the case reserves, and IBNR on top of them.",
    ),
    None: (
        "Reserve",
        "The reserve is the ultimate less the latest amount. The data does not say if that is paid or reported.",
    ),
}


@cache
def defaults(method: type[Method]) -> Mapping[str, Any]:
    return dict(method().get_params(deep=False))


def is_default(method: type[Method], name: str, value: Any) -> bool:
    if value is not None and (is_list(value) or isinstance(value, Mapping)):
        return (PARAMETERS[name].listed or PARAMETERS[name].typed) and not len(value)
    return bool(value == defaults(method)[name])


def describe(model: Method, inputs: Inputs | None = None) -> str:
    """Return the method and the settings that matter. ``inputs`` give the value of an a-priori that is a multiple.

    >>> import rereserve as rr
    >>> describe(rr.BornhuetterFerguson(0.59, n_periods=11, drop_high=1))
    'Bornhuetter-Ferguson, a-priori loss ratio 0.59, latest 11 periods, highest ratio dropped'
    """
    params, (pattern, prior) = model.get_params(deep=False), model._parts
    typed, idle, said = inputs.typed(params) if inputs else params, pattern.idle(params), [model.title]
    for parameter in (*prior.parameters, *pattern.parameters):
        name, value = parameter.name, params[parameter.name]
        if name not in idle and (parameter.always_said or not is_default(type(model), name, value)):
            said.append(parameter.words(value if typed[name] is value else f"{typed[name]:.4g} ({value})"))
    return ", ".join(said).replace(
        "highest ratio dropped, lowest ratio dropped", "highest and lowest ratios dropped"
    )


def typed_inputs(*models: Method) -> str:
    """Say which of the models' inputs are judgement; empty if none is."""
    if not (names := [name for name in given_names(*models) if PARAMETERS[name].typed]):
        return ""
    return (
        f"What is given as {_and(names)} is your judgement and is not backtested: it is held the same at every past "
        "valuation, although it was set knowing what came later."
    )


def given_names(*models: Method) -> list[str]:
    """Name the parameters that any of the models has away from its default."""
    given = ((type(model), n, v) for model in models for n, v in model.get_params(deep=False).items())
    return list(dict.fromkeys(name for kind, name, value in given if not is_default(kind, name, value)))


def reported_alone(names: Iterable[str]) -> str:
    """Say which of the settings that were given for both measures do not go to paid; empty if all do."""
    if not (own := of_one_measure(names)):
        return ""
    return (
        f"What is given as {_and(own)} belongs to one measure, so it went to the reported view alone. "
        'For the paid view, use a judgement with view = "paid".'
    )


def _and(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))

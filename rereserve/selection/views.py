"""Selecting on paid and reported: a search on each measure, and then one model of them together."""

from collections.abc import Mapping
from dataclasses import replace

from rereserve.errors import DataError, ReserveError
from rereserve.estimators.access import ibnr_of
from rereserve.estimators.base import Reserver
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.joint import CASE, Joint, join, usual_case_view, usual_weights
from rereserve.selection.batches import each
from rereserve.selection.plan import Plan

NEEDS_BOTH = "view_weights needs paid and reported together. Name them with --paid and --reported."


def view_searches(plan: Plan, inputs: Inputs) -> dict[str, tuple[Plan, Inputs]]:
    """Return the search on each measure. Recorded trials have keys such as "paid 1997"."""

    def plan_for(name: str) -> Plan:
        tried = plan.tried and {key.removeprefix(f"{name} "): points for key, points in plan.tried.items()}
        space = "faded" if plan.space == "default" else plan.space
        return replace(
            plan, space=space, previous=plan.previous and plan.previous.on(name, alone=False), tried=tried
        )

    return {name: (plan_for(name), view) for name, view in inputs.views.items()}


def joined(
    plan: Plan, inputs: Inputs, fitted: Mapping[str, Reserver | ReserveError]
) -> tuple[Joint, list[str]]:
    """Return the joint model of the ``fitted`` views, and why any view that has weight is left out."""
    weights, found = plan.view_weights or usual_weights(inputs), dict(fitted)
    if weights.get(CASE):
        found[CASE] = each(usual_case_view(inputs).fit, [inputs])[0]
    counted = {name: found[name] for name in weights if weights[name]}
    views = {name: model for name, model in counted.items() if isinstance(model, Reserver)}
    missing = [f"The {name} view is left out. {why}" for name, why in counted.items() if name not in views]
    if not views:
        raise DataError(f"No view gives a reserve. {' '.join(missing)}")
    return join(inputs, views, weights), missing


def joint_ibnr(model: Joint, others: Mapping[str, float]) -> float:
    """Return the joint IBNR if some views had ``others`` as their own, with the case reserve left as it is."""
    moves = (
        model.weights_[n] * (others[n] - ibnr_of(view).sum())
        for n, view in model.views_.items()
        if n in others
    )
    return float(ibnr_of(model).sum() + sum(moves))

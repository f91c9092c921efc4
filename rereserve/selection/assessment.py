"""Setting each view's choice against its baselines, and against its own past."""

import math
from collections.abc import Sequence
from dataclasses import replace

from rereserve.errors import ReserveError, SettingError
from rereserve.estimators.access import ibnr_of, inputs_of
from rereserve.estimators.wording import describe
from rereserve.kernel.losses import Floats
from rereserve.selection.backtest import total_reserves
from rereserve.selection.outcome import BASELINES, fitted_baselines
from rereserve.selection.plan import Plan
from rereserve.selection.reuse import PastScores
from rereserve.selection.validation import Replayed, validate_each
from rereserve.selection.verdict import Verdict, verdict_of
from rereserve.selection.views import SELECTED, Selection, View


def assessed(
    selections: Sequence[Selection], validate: bool, kept: PastScores | None = None
) -> list[Selection]:
    """Return the selections with each view's verdict. Validation takes what scores it can from those ``kept``."""
    views = [view for selection in selections for view in selection.views.values()]
    outcomes = [view.outcome for view in views if view.outcome and view.status == SELECTED and validate]
    past = dict(zip(map(id, outcomes), validate_each(outcomes, kept=kept), strict=True))
    totals = total_reserves(BASELINES, [inputs_of(view.model).regular for view in views])
    done = (_assessed(view, past.get(id(view.outcome)), own) for view, own in zip(views, totals, strict=True))
    return [replace(one, views={name: next(done) for name in one.views}) for one in selections]


def _assessed(view: View, past: Replayed | ReserveError | None, totals: Floats | ReserveError) -> View:
    fixed: list[float | None] = [None, None]
    if (inputs := inputs_of(view.model)).year_ends:
        fixed = [None if own is None else math.fsum(ibnr_of(own)) for own in fitted_baselines(inputs)]
    elif not isinstance(totals, ReserveError):
        fixed = [total if math.isfinite(total) else None for total in totals.tolist()]
    if view.outcome is None or view.status != SELECTED:
        return replace(view, verdict=Verdict(describe(view.single), cl_ibnr=fixed[0], gcc_ibnr=fixed[1]))
    replayed = past if isinstance(past, Replayed) else None
    return replace(view, past=past, verdict=verdict_of(view.outcome, replayed, view.model, fixed))


def validates(plan: Plan, asked: object) -> bool:
    """By default a search is validated unless that would repeat Optuna's trials or a bootstrap at every cut."""
    if asked is None:
        return plan.search != "optuna" and not plan.by_risk
    if isinstance(asked, str) or asked not in (True, False):
        raise SettingError(f"validate must be True, False or None, not {asked!r}.")
    return bool(asked)

"""One ultimate from paid and reported together."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import clone

from rereserve.errors import DataError, SettingError
from rereserve.estimators.base import Method, Reserver
from rereserve.estimators.cash_flows import Payments
from rereserve.estimators.fitting import credibility_columns
from rereserve.estimators.inputs import PAID, REPORTED, Inputs
from rereserve.estimators.methods import ChainLadder, Window
from rereserve.estimators.parameters import Rule, check_values, is_number, of_one_measure
from rereserve.estimators.pools import CHANGES, PAYMENTS
from rereserve.estimators.wording import describe
from rereserve.kernel.case import case_paths, case_rate
from rereserve.kernel.losses import Complement, Floats

CASE = "case"
VIEWS = (PAID, REPORTED, CASE)
WEIGHTS = Rule(
    lambda value: (
        isinstance(value, Mapping)
        and set(value) <= set(VIEWS)
        and all(is_number(weight) and weight >= 0 for weight in value.values())
        and abs(sum(value.values()) - 1) < 1e-9
    ),
    "shares for 'paid', 'reported' and 'case' that add up to 1",
)


def usual_weights(inputs: Inputs) -> dict[str, float]:
    constants = inputs.constants
    if inputs.pool and not inputs.year_ends and inputs.pool.n_segments >= constants.fewest_for_case:
        return dict(constants.pooled_view_weights)
    return dict(constants.view_weights)


def _paid_of(inputs: Inputs, name: str) -> Inputs:
    if inputs.paid is None:
        raise DataError(f"{name} needs paid and reported together. Name them with --paid and --reported.")
    return inputs.paid


class CaseDevelopment(Reserver):
    """Case development (Dahms 2008), on paid and reported together.

    With the case reserve ``R = reported − paid``, the next payment is ``a[j] R`` and the next change in reported
    is ``b[j] R``. Both rates are averaged by volume over the cells with ``R > 0``. It is noisy on one small
    triangle, and gives nothing to an origin with no case reserve. ``predict`` gives reported amounts.

    Parameters
    ----------
    n_periods, fade
        As for :class:`ChainLadder`.

    Attributes
    ----------
    ultimate_, ibnr_, unpaid_, case_, paid_, reported_, expected_paid_ : Series by origin

    Examples
    --------
    >>> import pandas as pd, rereserve as rr
    >>> cells = {"origin": [2001, 2001, 2002], "development": [1, 2, 1], "p": [20, 80, 30], "r": [100, 120, 70]}
    >>> model = rr.CaseDevelopment().fit(rr.Triangle.from_frame(pd.DataFrame(cells), paid="p", reported="r"))
    >>> model.expected_paid_.tolist(), model.ultimate_.tolist()
    ([80.0, 60.0], [120.0, 80.0])
    """

    code, title, _takes_both = CASE, "Case development", True

    def __init__(self, *, n_periods: Window = None, fade: float = 1.0) -> None:
        self._store(locals())

    def _fit(self, inputs: Inputs) -> Self:
        check_values(params := self.get_params(deep=False))
        if inputs.year_ends:
            raise DataError("Case development cannot be carried from year ends to an interim valuation.")
        paid, reported = _paid_of(inputs, self.title).losses, inputs.losses
        case = replace(
            reported, cumulative=reported.cumulative - paid.cumulative, known=reported.known & paid.known
        )
        how = ChainLadder._parts.pattern.single_development(
            inputs, ChainLadder(**params).get_params()
        ).averaging
        self._pools = {
            kind: inputs.complement(inputs.triangle.last_diagonal, kind) for kind in (PAYMENTS, CHANGES)
        }
        self._rates = {
            kind: case_rate(moving, case, how, self._pools[kind])
            for kind, moving in ((PAYMENTS, paid), (CHANGES, reported))
        }
        (payments, _, weight), (changes, _, _) = self._rates.values()
        if inputs.needs_ratio and not (weight.any() or payments.any()):
            raise DataError(
                "No case reserve is positive before the latest diagonal, so none shows how it develops."
            )
        reserve = (reported.latest - paid.latest)[:, None]
        self._to_pay, self._to_report = (
            reserve * path for path in case_paths(payments, changes, reported.age)
        )
        self._keep(inputs, self._to_report[:, -1], expected_paid=paid.latest + self._to_pay[:, -1])
        return self

    def _path(self) -> Floats:
        return self._inputs.losses.latest[:, None] + self._to_report

    def _payments(self) -> Payments:
        paid = _paid_of(self._inputs, self.title).losses.latest
        return Payments(paid[:, None] + self._to_pay, self._both["expected_paid"])

    def _emergence(self) -> Payments:
        return Payments(self._path(), self._before_tail())

    def describe(self) -> str:
        return describe(ChainLadder(**self.get_params(deep=False))).replace(ChainLadder.title, self.title)


class Joint(Reserver):
    """The weighted mean of up to three views of paid and reported at the oldest age.

    The paid view adds the case reserve expected to be left at that age, and the reported view takes it off. That
    reserve comes from case development if it is among the views, and otherwise from the oldest origin's ratio of
    paid to reported, kept within 0.5 and 1, and is then at most today's case reserve.
    A typed a-priori is an ultimate, so the part of the paid view that rests on one gets no case reserve and no tail.
    What the tail of the reported view adds, it adds to every view. Without that view, the paid view's tail counts as
    far as it exceeds the case reserve left.
    ``predict`` gives reported amounts.

    Parameters
    ----------
    paid, reported : estimator
        By default the chain ladder.
    case : CaseDevelopment, optional
    weights : mapping, optional
        By view. By default a quarter for paid and the rest for reported.

    Attributes
    ----------
    ultimate_, ibnr_, unpaid_, case_, paid_, reported_, expected_paid_ : Series by origin
    views_, weights_ : dict
        The fitted model and the weight of each view that counts.

    Examples
    --------
    >>> import rereserve as rr
    >>> file, segment = "examples/schedule_p_sample.csv", "line=commercial_auto,company=353"
    >>> X = rr.read_triangle(file, paid="paid", reported="reported", segment=segment, as_of=1997)
    >>> model = rr.Joint(rr.CapeCod(), rr.CapeCod()).fit(X)
    >>> bool(abs(model.unpaid_ - model.case_ - model.ibnr_).max() < 1e-9)
    True
    """

    code, title, _takes_both = "joint", "Paid and reported", True

    def __init__(
        self,
        paid: Reserver | None = None,
        reported: Reserver | None = None,
        case: CaseDevelopment | None = None,
        weights: Mapping[str, float] | None = None,
    ) -> None:
        self._store(locals())

    def _fit(self, inputs: Inputs) -> Self:
        _paid_of(inputs, "A joint model")
        params = self.get_params(deep=False)
        WEIGHTS.check(
            "weights", weights := usual_weights(inputs) if params["weights"] is None else params["weights"]
        )
        views = {}
        for name in (name for name in VIEWS if weights.get(name)):
            model = params[name] or (CaseDevelopment() if name == CASE else ChainLadder())
            if not isinstance(model, Reserver) or isinstance(model, CaseDevelopment) != (name == CASE):
                raise SettingError(
                    f"{name} cannot be {model!r}. Give a method for paid and reported, and a CaseDevelopment for case."
                )
            views[name] = clone(model)._fit(inputs.views.get(name, inputs))
        return self._combine(inputs, views, weights)

    def _combine(self, inputs: Inputs, views: Mapping[str, Reserver], weights: Mapping[str, float]) -> Self:
        """Adopt some fitted ``views``, sharing all the weight among them."""
        paid, reported = _paid_of(inputs, "A joint model").losses.latest, inputs.losses.latest
        oldest = inputs.losses.age == inputs.losses.last_age
        ends = {name: model._before_tail() for name, model in views.items()}
        self._paid_share = _paid_of(inputs, self.title).share_of(inputs)

        def case_left(name: str, end: Floats, typed: Floats | float = 0.0) -> Floats:
            if CASE in views:
                return ends[CASE] - views[CASE]._both["expected_paid"]
            share = self._paid_share + typed * (1 - self._paid_share) if name == PAID else 1.0
            usual = np.minimum(end / share * (1 - self._paid_share), np.maximum(reported - paid, 0.0))
            return np.where(oldest, reported - paid, usual)

        self._paid_first = np.zeros(len(paid))
        if REPORTED in views:
            tail = reported + views[REPORTED]._ibnr - ends[REPORTED]
        elif PAID in views:
            # A paid tail first pays the case reserve left, which the view has already.
            self._paid_first = case_left(PAID, ends[PAID])
            tail = np.maximum(paid + views[PAID]._ibnr - ends[PAID] - np.maximum(self._paid_first, 0.0), 0.0)
        else:
            tail = ends[CASE] * (inputs.losses.pool.beyond - 1 if inputs.losses.pool else 0.0)
        typed = np.zeros(len(paid))
        if PAID in views:
            # A typed a-priori is an ultimate. It holds the case reserve left and the tail, so neither is added to it.
            typed, own_tail = views[PAID]._typed_part().T
            ends[PAID] = ends[PAID] + (own_tail - typed * tail)
        left = self._left = {name: case_left(name, end, typed) for name, end in ends.items()}
        reaching = {
            name: end + (1 - typed) * left[name] if name == PAID else end for name, end in ends.items()
        }
        total = sum(weights[name] for name in views)
        shares = {name: weights[name] / total for name in views}

        def mean(values: Mapping[str, Floats]) -> Floats:
            return np.asarray(sum(share * values[name] for name, share in shares.items()))

        ultimates = {f"{name}_view": values + tail for name, values in reaching.items()}
        self._keep(
            inputs, mean(reaching) + tail - reported, expected_paid=mean(reaching) - mean(left), **ultimates
        )
        self.views_, self.weights_, self._tail_amount = dict(views), shares, tail
        return self

    def _path(self) -> Floats:
        # Only the views of reported have a timing for it. The gap to the joint figure emerges evenly.
        losses, end = self._inputs.losses, self._inputs.losses.latest + self._ibnr - self._tail_amount
        own = self.views_.get(REPORTED) or self.views_.get(CASE)
        path = own._path() if own else np.broadcast_to(losses.latest[:, None], losses.known.shape)
        ahead = np.maximum(np.arange(path.shape[1]) - losses.age[:, None], 0)
        return np.asarray(path + (end - path[:, -1])[:, None] * ahead / np.maximum(ahead[:, -1:], 1))

    def _prior(self) -> Floats:
        def of_view(name: str, view: Reserver) -> Floats:
            # What joining adds to a view is of the whole origin too, unless a typed a-priori holds it already.
            added = self._both[f"{name}_view"] - view._inputs.losses.latest - view._ibnr
            return np.asarray(view._prior() + added * (view._typed_part()[:, 0] == 0))

        return np.asarray(
            sum(self.weights_[name] * of_view(name, view) for name, view in self.views_.items())
        )

    def _emergence(self) -> Payments:
        own = self.views_[REPORTED]._payments() if REPORTED in self.views_ else super()._payments()
        return own._replace(path=self._path(), at_oldest=self._before_tail())

    def _slips(self) -> list[str]:
        return [f"On {name}: {text}" for name, view in self.views_.items() for text in view._slips()]

    def _payments(self) -> Payments:
        timing = self.views_.get(PAID) or self.views_.get(CASE)
        try:
            timing = timing or ChainLadder()._fit(_paid_of(self._inputs, self.title))
        except DataError:
            # The paid losses give no pattern, and without one the payments are spread evenly.
            return Payments(np.zeros(self._inputs.losses.known.shape), self._both["expected_paid"])
        return timing._payments()._replace(at_oldest=self._both["expected_paid"])

    def describe(self, words: Mapping[str, str] | None = None) -> str:
        """Return each view's weight and model in plain words, or in the ``words`` given for it."""

        def model_words(model: Any) -> str:
            return describe(model) if isinstance(model, Method) else str(model.describe())

        return "; ".join(
            f"{self.weights_[name]:.0%} {'from' if name == CASE else f'on {name}:'} "
            f"{(words or {}).get(name) or model_words(model)}"
            for name, model in self.views_.items()
        )


def join(inputs: Inputs, views: Mapping[str, Any], weights: Mapping[str, float]) -> Joint:
    """Return the joint model of some ``views`` that are already fitted. They share all the weight."""
    model = Joint(**views)._combine(inputs, views, weights)
    return model.set_params(weights=model.weights_)


def for_paid(model: Method) -> Method:
    """Return the paid view's copy of a model that is given for both measures."""
    params = model.get_params(deep=False)
    return type(model)(**params | dict.fromkeys(of_one_measure(params)))


def weighted_views(model: Reserver) -> dict[str, tuple[float, Reserver]]:
    """Return the weight and the fitted model of each view. A model of one measure is its own only view."""
    if isinstance(model, Joint):
        return {name: (model.weights_[name], view) for name, view in model.views_.items()}
    return {CASE if isinstance(model, CaseDevelopment) else next(iter(model._inputs.measures)): (1.0, model)}


def ibnr_with(model: Reserver, others: Mapping[str, float]) -> float:
    """Return the total IBNR if some views had ``others`` as their own, with the case reserve left as it is."""
    terms = [model._ibnr.sum()]
    for name, (weight, view) in weighted_views(model).items():
        if name in others:
            terms += [weight * others[name], -weight * view._ibnr.sum()]
    return math.fsum(terms)


class JointWorkings(NamedTuple):
    """The steps of a joint fit, by origin.

    They are what the ``tail`` adds to every view, each view's ultimate and the case reserve ``left`` in it, and the
    part of that reserve which a paid tail has ``paid_first``.
    """

    tail: Floats
    ultimates: dict[str, Floats]
    paid_share: float
    left: dict[str, Floats]
    paid_first: Floats


def joint_workings(model: Joint) -> JointWorkings:
    # One that an earlier release pickled lacks some of the steps.
    model = model if hasattr(model, "_left") else join(model._inputs, model.views_, model.weights_)
    ultimates = {name: model._both[f"{name}_view"] for name in model.views_}
    return JointWorkings(model._tail_amount, ultimates, model._paid_share, model._left, model._paid_first)


class CaseWorkings(NamedTuple):
    """The steps of case development: its ``rates`` and ``pools`` by kind, and what is still to come (origin, age)."""

    rates: dict[str, Floats]
    pools: Mapping[str, Complement | None]
    to_pay: Floats
    to_report: Floats


def case_workings(model: CaseDevelopment) -> CaseWorkings:
    rates = {kind: rate for kind, (rate, _, _) in model._rates.items()}
    return CaseWorkings(rates, model._pools, model._to_pay, model._to_report)


def case_credibility(model: CaseDevelopment) -> dict[str, dict[str, list[float]]]:
    """Return, in a pool, each rate's table as :meth:`Fit.credibility` gives it."""
    return {
        kind: credibility_columns(own, pool.rate, weight, rate)
        for kind, (rate, own, weight) in model._rates.items()
        if (pool := model._pools[kind])
    }


def usual_case_view(inputs: Inputs) -> CaseDevelopment:
    return CaseDevelopment(fade=inputs.constants.pooled_fade if inputs.pool else 1.0)

"""The reserving methods. Each is ``ultimate = latest + prior × (1 − developed share)``.

scikit-learn reads the parameters from each signature, so the shared ones are spelt out in every class.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from rereserve.estimators.base import Method
from rereserve.estimators.fitting import Parts
from rereserve.estimators.parts.levels import LEVELS
from rereserve.estimators.parts.patterns import INCREMENTAL_RATES, LINK_RATIOS
from rereserve.estimators.parts.priors import (
    EXPECTED,
    FROM_APRIORI,
    FROM_LOSSES,
    FROM_NEIGHBOURS,
    FROM_RATES,
    ITERATED,
)
from rereserve.estimators.parts.typed import DevelopmentPattern
from rereserve.kernel.tails import TailCurve

Window = int | Sequence[int | None] | None
Drops = int | Sequence[int]
Tail = float | TailCurve | None
Cells = Sequence[tuple[int | str, int]] | None
Diagonals = Sequence[int | str] | None
ByOrigin = Mapping[Any, float] | None
Apriori = float | Sequence[float] | Mapping[Any, float]


class ChainLadder(Method):
    """The chain ladder, whose prior is ``latest / developed share``.

    Parameters
    ----------
    n_periods : int, list by age, or None
        Use the ratios of the latest ``n_periods`` origins at each age; None uses all. Ages past the
        end of a list use all.
    drop_high, drop_low : int or list by age
        How many of the highest and lowest ratios to leave out. Ages past the end of a list drop none.
    drop_rule : {"window", "column"}
        Look for those ratios inside the window, or in the whole column as Balona and Richman (2020) do.
    preserve : int
        An age at which the drops would leave fewer ratios than this keeps its whole window.
    average : {"volume", "simple", "median"}
    tail : float, ExponentialTail, InversePowerTail or None
        The factor from the oldest age to ultimate.
    fade : float
        Each ratio counts ``fade`` times as much as the next younger one.
    exclude : list of (origin, development)
        Ratios to leave out, each named by the cell it starts from.
    exclude_diagonals : list of valuation periods
        Leave out the ratios that end on these diagonals.
    min_ratio, max_ratio : float or None
        Leave out ratios below or above these.
    ldf : mapping from development, or None
        Typed factors, such as ``{1: 1.85}``. The other ages come from ``pattern``, or from the data.
    pattern : DevelopmentPattern or None
        All the factors, from elsewhere.

    Attributes
    ----------
    ultimate_, ibnr_, latest_, prior_, developed_ : Series by origin
    ldf_, cdf_ : Series by development
        The factor to the next age, and the factor to ultimate with the tail.
    tail_ : float
    fallbacks_ : tuple of str
        Where the data did not allow the settings to be followed.
    triangle_ : Triangle

    Examples
    --------
    >>> import rereserve as rr
    >>> X = rr.read_triangle("examples/wuthrich_merz.csv")
    >>> round(rr.ChainLadder().fit(X).ibnr_.sum() / 1000)
    6047
    """

    code, title, _initials = "cl", "Chain ladder", "CL"
    _parts = Parts(LINK_RATIOS, FROM_LOSSES)

    def __init__(
        self,
        *,
        n_periods: Window = None,
        drop_high: Drops = 0,
        drop_low: Drops = 0,
        drop_rule: str = "window",
        preserve: int = 1,
        average: str = "volume",
        tail: Tail = None,
        fade: float = 1.0,
        exclude: Cells = None,
        exclude_diagonals: Diagonals = None,
        min_ratio: float | None = None,
        max_ratio: float | None = None,
        ldf: Mapping[int, float] | None = None,
        pattern: DevelopmentPattern | None = None,
    ) -> None:
        self._store(locals())


class BornhuetterFerguson(Method):
    """Bornhuetter-Ferguson, whose prior is ``apriori × exposure``.

    The other parameters and the attributes are those of :class:`ChainLadder`.

    Parameters
    ----------
    apriori : float, list from the oldest origin, or mapping from origin
        The expected loss ratio.
    trend : float
        Yearly growth of ``apriori``, which is then the first origin's level.
    switch_at : float or None
        Origins whose developed share is at least this take the chain ladder instead.
    on_level, loss_level : mapping from origin, or None
        Factors that bring the exposure, and the losses, to the level at which the loss ratio holds. Origins that
        are not named have 1.
    rate_changes : mapping from date or origin, or None
        Such as ``{"1996-07-01": 0.05}``. They bring earned premium to the last rate level, on top of ``on_level``.
    policy_months : int
        The months over which a rate change is earned. With 0 it applies at once, as on written premium.
    origin_methods : mapping from origin, or None
        ``"cl"``, ``"benktander"``, ``"bf"`` or ``"elr"`` for the origins named.

    Examples
    --------
    >>> import rereserve as rr
    >>> X = rr.read_triangle("examples/wuthrich_merz.csv")
    >>> model = rr.BornhuetterFerguson(apriori=0.7).fit(X)
    >>> bool((model.prior_ == 0.7 * X.exposure).all())
    True
    """

    code, title, _initials = "bf", "Bornhuetter-Ferguson", "BF"
    _parts = Parts(LINK_RATIOS, FROM_APRIORI)

    def __init__(
        self,
        apriori: Apriori = 0.6,
        *,
        trend: float = 0.0,
        switch_at: float | None = None,
        n_periods: Window = None,
        drop_high: Drops = 0,
        drop_low: Drops = 0,
        drop_rule: str = "window",
        preserve: int = 1,
        average: str = "volume",
        tail: Tail = None,
        fade: float = 1.0,
        exclude: Cells = None,
        exclude_diagonals: Diagonals = None,
        min_ratio: float | None = None,
        max_ratio: float | None = None,
        ldf: Mapping[int, float] | None = None,
        pattern: DevelopmentPattern | None = None,
        on_level: ByOrigin = None,
        rate_changes: ByOrigin = None,
        policy_months: int = 12,
        loss_level: ByOrigin = None,
        origin_methods: Mapping[Any, str] | None = None,
    ) -> None:
        self._store(locals())


class CapeCod(Method):
    """The generalised Cape Cod, whose loss ratio comes from neighbouring origins.

    The prior of origin ``i`` is ``P[i] × Σ w L[n] / Σ w P[n] β[n]`` with ``w = decay ** abs(i − n)``,
    for exposure ``P``, latest losses ``L`` and developed share ``β``. The other parameters and the
    attributes are those of :class:`BornhuetterFerguson`, but ``origin_methods`` takes only ``"cl"`` and ``"gcc"``.

    Parameters
    ----------
    decay : float
        0 gives the chain ladder, and 1 the classical Cape Cod.
    trend : float
        Yearly growth of the loss ratio, by which each ``L[n]`` is first brought to origin ``i``.
    switch_at : float or None
        Origins whose developed share is at least this take the chain ladder instead.

    Examples
    --------
    >>> import rereserve as rr
    >>> X = rr.read_triangle("examples/wuthrich_merz.csv")
    >>> round(rr.CapeCod(decay=0.75).fit(X).ibnr_.sum() / 1000)
    6214
    """

    code, title, _initials = "gcc", "Generalised Cape Cod", "GCC"
    _parts = Parts(LINK_RATIOS, FROM_NEIGHBOURS)

    def __init__(
        self,
        decay: float = 0.75,
        trend: float = 0.0,
        *,
        switch_at: float | None = None,
        n_periods: Window = None,
        drop_high: Drops = 0,
        drop_low: Drops = 0,
        drop_rule: str = "window",
        preserve: int = 1,
        average: str = "volume",
        tail: Tail = None,
        fade: float = 1.0,
        exclude: Cells = None,
        exclude_diagonals: Diagonals = None,
        min_ratio: float | None = None,
        max_ratio: float | None = None,
        ldf: Mapping[int, float] | None = None,
        pattern: DevelopmentPattern | None = None,
        on_level: ByOrigin = None,
        rate_changes: ByOrigin = None,
        policy_months: int = 12,
        loss_level: ByOrigin = None,
        origin_methods: Mapping[Any, str] | None = None,
    ) -> None:
        self._store(locals())


class Benktander(Method):
    """Benktander: the Bornhuetter-Ferguson ultimate, fed back as the prior ``n_iters − 1`` times.

    The other parameters and the attributes are those of :class:`BornhuetterFerguson`.

    Parameters
    ----------
    n_iters : int
        1 gives Bornhuetter-Ferguson, and more tend to the chain ladder.

    Examples
    --------
    >>> import rereserve as rr
    >>> X = rr.read_triangle("examples/wuthrich_merz.csv")
    >>> round(rr.Benktander(n_iters=50).fit(X).ibnr_.sum() / 1000)
    6047
    """

    code, title, _initials = "benktander", "Benktander", "Benktander"
    _parts = Parts(LINK_RATIOS, ITERATED)

    def __init__(
        self,
        apriori: Apriori = 0.6,
        n_iters: int = 2,
        *,
        trend: float = 0.0,
        n_periods: Window = None,
        drop_high: Drops = 0,
        drop_low: Drops = 0,
        drop_rule: str = "window",
        preserve: int = 1,
        average: str = "volume",
        tail: Tail = None,
        fade: float = 1.0,
        exclude: Cells = None,
        exclude_diagonals: Diagonals = None,
        min_ratio: float | None = None,
        max_ratio: float | None = None,
        ldf: Mapping[int, float] | None = None,
        pattern: DevelopmentPattern | None = None,
        on_level: ByOrigin = None,
        rate_changes: ByOrigin = None,
        policy_months: int = 12,
        loss_level: ByOrigin = None,
        origin_methods: Mapping[Any, str] | None = None,
    ) -> None:
        self._store(locals())


class Additive(Method):
    """The additive method, which expects ``P[i] × Σ X[n, j] / Σ P[n]`` at age ``j``.

    ``X`` is the increment and ``P`` the exposure. The parameters and attributes are those of
    :class:`ChainLadder`, but windows, drops and exclusions act on the rates ``X / P``, and no factor can be typed.

    Examples
    --------
    >>> import rereserve as rr
    >>> X = rr.Triangle.from_array([[50, 80], [60, float("nan")]], exposure=[100, 200])
    >>> rr.Additive().fit(X).ibnr_.round(6).tolist()
    [0.0, 60.0]
    """

    code, title, _initials = "additive", "Additive", "Additive"
    _parts = Parts(INCREMENTAL_RATES, FROM_RATES)

    def __init__(
        self,
        *,
        n_periods: Window = None,
        drop_high: Drops = 0,
        drop_low: Drops = 0,
        drop_rule: str = "window",
        preserve: int = 1,
        average: str = "volume",
        tail: Tail = None,
        fade: float = 1.0,
        exclude: Cells = None,
        exclude_diagonals: Diagonals = None,
    ) -> None:
        self._store(locals())


class ExpectedLossRatio(Method):
    """The expected loss ratio method, whose ultimate is ``apriori × exposure`` whatever the losses to date.

    The parameters and attributes are those of :class:`BornhuetterFerguson`. The pattern gives only the timing.

    Examples
    --------
    >>> import rereserve as rr
    >>> X = rr.Triangle.from_array([[50, 80], [60, float("nan")]], exposure=[100, 200])
    >>> rr.ExpectedLossRatio(0.9).fit(X).ultimate_.round(6).tolist()
    [90.0, 180.0]
    """

    code, title, _initials = "elr", "Expected loss ratio", "ELR"
    _parts = Parts(LINK_RATIOS, EXPECTED)

    def __init__(
        self,
        apriori: Apriori = 0.6,
        *,
        trend: float = 0.0,
        n_periods: Window = None,
        drop_high: Drops = 0,
        drop_low: Drops = 0,
        drop_rule: str = "window",
        preserve: int = 1,
        average: str = "volume",
        tail: Tail = None,
        fade: float = 1.0,
        exclude: Cells = None,
        exclude_diagonals: Diagonals = None,
        min_ratio: float | None = None,
        max_ratio: float | None = None,
        ldf: Mapping[int, float] | None = None,
        pattern: DevelopmentPattern | None = None,
        on_level: ByOrigin = None,
        rate_changes: ByOrigin = None,
        policy_months: int = 12,
        loss_level: ByOrigin = None,
        origin_methods: Mapping[Any, str] | None = None,
    ) -> None:
        self._store(locals())


METHODS: Mapping[str, type[Method]] = {method.code: method for method in Method.__subclasses__()}


def cape_cod_like(model: Method) -> CapeCod:
    """Return a copy of a Cape Cod, or for another method the Cape Cod with the settings of its pattern and levels."""
    params = model.get_params(deep=False)
    names = (
        params
        if isinstance(model, CapeCod)
        else [
            parameter.name
            for parameter in (*model._parts.pattern.parameters, *LEVELS)
            if parameter.name in params
        ]
    )
    return CapeCod(**{name: params[name] for name in names})

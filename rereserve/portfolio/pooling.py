"""Building the pools that like segments share."""

from collections.abc import Mapping, Sequence

import numpy as np

from rereserve.constants import CONSTANTS, Constants
from rereserve.errors import ReserveError, SettingError, choices
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.pools import CHANGES, GROWTH, PAYMENTS, Pool
from rereserve.kernel.credibility import pool_rates, running_sums
from rereserve.kernel.losses import Floats, Ints
from rereserve.triangle.keys import Key, segment_name
from rereserve.triangle.pair import TrianglePair
from rereserve.triangle.triangle import Triangle
from rereserve.triangle.valuations import valuation_month

#: A segment's pools by measure.
Pools = Mapping[str, Pool]
EVERYTHING = "all"


def pool_columns(pool: object, by: Sequence[str]) -> tuple[str, ...] | None:
    """Return the columns that ``pool`` names: none for one pool of everything, and None for no pooling."""
    if pool is None or pool is False:
        return None
    if pool is True or (pool == EVERYTHING and EVERYTHING not in by):
        return ()
    names = tuple(pool) if isinstance(pool, list | tuple) else (pool,)
    for name in names:
        if name not in by:
            raise SettingError(
                f"pool must name columns of --by, not {name!r}. {choices(name, [*by, EVERYTHING])}"
            )
    if set(names) == set(by):
        raise SettingError(
            f"Pooling by {', '.join(by)} would leave each segment alone. Name fewer columns, or {EVERYTHING!r}."
        )
    return names


def pools_of(
    segments: Sequence[tuple[Key, Triangle | TrianglePair | ReserveError]],
    by: Sequence[str],
    columns: Sequence[str] | None,
    constants: Constants = CONSTANTS,
    fx: Mapping[str, float] | None = None,
) -> dict[Key, Pools]:
    """Pool the segments that can be read and that have the same values in ``columns``."""
    if columns is None:
        return {}
    read = {key: data for key, data in segments if not isinstance(data, ReserveError)}
    names = [segment_name(tuple(key[by.index(column)] for column in columns)) or EVERYTHING for key in read]
    rates = [(fx or {}).get(currency_of(data) or "", 1.0) for data in read.values()]
    return dict(zip(read, build_pools(list(read.values()), names, constants, rates), strict=True))


def build_pools(
    segments: Sequence[Triangle | TrianglePair],
    names: Sequence[str],
    constants: Constants = CONSTANTS,
    fx: Sequence[float] = (),
) -> list[Pools]:
    """Return each segment's share in the pool of its name, at every valuation from the cells known then.

    Only segments with the same periods are pooled. One whose pool has too few members with losses gets none.
    Members weigh by their volumes at the exchange rates ``fx``, and each one's constant is in its own unit.
    """
    segments = list(map(regular, segments))
    groups: dict[tuple[str, int, int, int], list[int]] = {}
    for number, (data, name) in enumerate(zip(segments, names, strict=True)):
        periods = data.periods
        groups.setdefault(
            (name, periods.origin_months, periods.development_months, periods.first_age), []
        ).append(number)
    pools: list[Pools] = [{} for _ in segments]
    for (name, _, step, _), numbers in groups.items():
        members = [segments[number] for number in numbers]
        first = min(data.periods.valuation_month(0) for data in members)
        last = max(valuation_month(data) for data in members)
        months = np.arange(first, last + step, step)
        n_links = max(_cumulatives(data).shape[-1] for data in members) - 1
        sums = np.stack([_sums(data, months, n_links) for data in members], axis=1)
        units = np.array([fx[number] if fx else 1.0 for number in numbers])[:, None, None, None]
        sums[1:] *= units
        if (n_segments := int(sums[0, :, 0, -1].any(axis=-1).sum())) < constants.fewest_pooled:
            continue
        rate, by_segment = pool_rates(sums, constants)
        measures = list(Inputs.of(members[0]).measures)
        kinds = [
            *((measure, GROWTH) for measure in measures),
            (measures[0], PAYMENTS),
            (measures[0], CHANGES),
        ]
        for number, constant in zip(numbers, by_segment / units, strict=True):
            rates: dict[str, dict[str, Floats]] = {}
            for (measure, kind), *both in zip(kinds, rate, constant, strict=False):
                rates.setdefault(measure, {})[kind] = np.array(both)
            pools[number] = {measure: Pool(name, n_segments, months, own) for measure, own in rates.items()}
    return pools


def currency_of(data: Triangle | TrianglePair) -> str | None:
    return (data.reported if isinstance(data, TrianglePair) else data).notes.currency


def regular(data: Triangle | TrianglePair) -> Triangle | TrianglePair:
    """Return the triangles that patterns are learnt on."""
    if (ends := Inputs.of(data).year_ends) is None:
        return data
    return TrianglePair(ends.paid.triangle, ends.triangle) if ends.paid else ends.triangle


def _cumulatives(data: Triangle | TrianglePair) -> Floats:
    return np.array([own.triangle.cumulative for own in Inputs.of(data).measures.values()])


def _sums(data: Triangle | TrianglePair, months: Ints, n_links: int) -> Floats:
    """Return the sums behind each kind of rate, as known at each of ``months``: (4, kind, valuation, link)."""
    amounts, periods = _cumulatives(data), data.periods
    top, bottom = np.diff(amounts), amounts[..., :-1]
    if len(amounts) == 2:
        case = bottom[0] - bottom[1]
        top, bottom = np.concatenate([top, top[::-1]]), np.concatenate([bottom, [case, case]])
    diagonals, links = (
        (months - periods.valuation_month(0)) // periods.development_months,
        np.arange(top.shape[-1]),
    )
    n_known = np.clip((diagonals[:, None] - links - 1) // periods.step + 1, 0, top.shape[-2])
    sums = np.zeros((4, len(top), len(months), n_links))
    sums[..., : links.size] = running_sums(top, bottom)[:, :, n_known, links]
    return sums

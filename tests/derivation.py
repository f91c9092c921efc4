"""The formulas of docs/methods.md, cell by cell in plain Python, as a check on the batched kernel."""

import math
import statistics

import numpy as np

import rereserve as rr


def cells_of(X, diagonal=math.inf):
    """Return {(origin, age): cumulative} up to a diagonal."""
    return {
        (i, j): float(value)
        for i, row in enumerate(X.cumulative)
        for j, value in enumerate(row)
        if not math.isnan(value) and i * X.periods.step + j <= diagonal
    }


def _at(setting, age, default):
    if isinstance(setting, list):
        setting = setting[age] if age < len(setting) else None
    return default if setting is None else setting


def _average(pairs, youngest, age, p, neutral):
    """``pairs`` is {origin: (top, bottom)}."""
    ratio = {i: top / bottom for i, (top, bottom) in pairs.items() if bottom != 0}
    window = [i for i in ratio if youngest - i < _at(p["n_periods"], age, math.inf)]
    high, low = _at(p["drop_high"], age, 0), _at(p["drop_low"], age, 0)
    if p["drop_rule"] == "window":
        kept = sorted(window, key=lambda i: (ratio[i], pairs[i][1]))[low : max(len(window) - high, 0)]
    else:
        ordered, dropped = sorted(ratio.values()), set()
        for extremes in (ordered[::-1][:high], ordered[:low]):
            marked = {i for i in ratio if ratio[i] in extremes}
            dropped |= marked if len(ratio) - len(marked) >= 2 else set()
        kept = [i for i in window if i not in dropped]
    kept = kept if len(kept) >= p["preserve"] else window
    if not kept:
        return neutral
    weight = {i: p["fade"] ** (youngest - i) for i in kept}
    if p["average"] == "median":
        return statistics.median(ratio[i] for i in kept)
    if p["average"] == "simple":
        return sum(weight[i] * ratio[i] for i in kept) / sum(weight.values())
    return sum(weight[i] * pairs[i][0] for i in kept) / sum(weight[i] * pairs[i][1] for i in kept)


class Fit:
    """A model fitted to ``cells``, with annual origins."""

    def __init__(self, model, cells, exposure, reach=1):
        self.reach = reach
        p, self.last_age = model.get_params(), max(j for _, j in cells)
        self.age = {i: max(j for n, j in cells if n == i) for i, _ in cells}
        self.latest = {i: cells[i, j] for i, j in self.age.items()}
        tail, ages = p["tail"] or 1, range(self.last_age + 1)
        origins_at = [[i for i, n in cells if n == j] for j in ages]
        if model.code == "additive":
            rates = []
            for j in ages:
                known = [i for i in origins_at[j] if j == 0 or (i, j - 1) in cells]
                pairs = {i: (cells[i, j] - cells.get((i, j - 1), 0), exposure[i]) for i in known}
                rates.append(_average(pairs, max(origins_at[j], default=0), max(j - 1, 0), p, 0))
            self.shares = [sum(rates[: j + 1]) / sum(rates) / tail for j in ages]
            self.prior = {i: sum(rates) * tail * exposure[i] for i in self.age}
            return
        factors = []
        for j in ages[1:]:
            pairs = {i: (cells[i, j], cells[i, j - 1]) for i in origins_at[j] if (i, j - 1) in cells}
            factors.append(_average(pairs, max(origins_at[j], default=0), j - 1, p, 1))
        self.shares = [1 / (tail * math.prod(factors[j:])) for j in ages]
        self.prior = {i: self._prior(model.code, p, i, exposure) for i in self.age}

    def _prior(self, code, p, i, exposure):
        developed = self.share(self.age[i])
        if code == "cl" or developed >= (p.get("switch_at") or math.inf):
            return self.latest[i] / developed
        if code == "gcc":
            weight = {n: p["decay"] ** abs(i - n) for n in self.age}
            losses = sum(w * self.latest[n] * (1 + p["trend"]) ** (i - n) for n, w in weight.items())
            return (
                exposure[i]
                * losses
                / sum(w * exposure[n] * self.share(self.age[n]) for n, w in weight.items())
            )
        prior = self.reach * p["apriori"] * (1 + p["trend"]) ** i * exposure[i]
        for _ in range(p.get("n_iters", 1) - 1):
            prior = self.latest[i] + prior * (1 - developed)
        return prior

    def share(self, age):
        return 1 if age is None else self.shares[min(age, self.last_age)]

    def projected(self, i, age=None):
        """The cumulative expected at an age; None is the ultimate."""
        return self.latest[i] + self.prior[i] * (self.share(age) - self.share(self.age[i]))


def errors(model, X, diagonal):
    """Return {origin: (actual, AvE, CDR, matched CDR)} for one held-out diagonal."""
    old, new = (Fit(model, cells_of(X, cut), X.exposure) for cut in (diagonal - 1, diagonal))
    # The matched CDR takes a typed a-priori only as far as each fit's oldest age, on today's plain pattern.
    plain = Fit(rr.ChainLadder(), cells_of(X, X.last_diagonal), X.exposure)
    near, far = (
        Fit(model, cells_of(X, cut), X.exposure, plain.share(fit.last_age))
        for cut, fit in ((diagonal - 1, old), (diagonal, new))
    )
    return {
        i: (
            new.latest[i] - old.latest[i],
            new.latest[i] - old.projected(i, new.age[i]),
            new.projected(i) - old.projected(i),
            far.projected(i, old.last_age) - near.projected(i, old.last_age)
            if old.age[i] < old.last_age
            else 0,
        )
        for i in old.age
        if new.age[i] > old.age[i]
    }


def score(actual, error, weighted=True, bias_penalty=0):
    weights = [abs(x) for x in actual] if weighted and any(actual) else [1] * len(actual)
    square = sum(w * e**2 for w, e in zip(weights, error, strict=True)) / sum(weights)
    mean = sum(w * e for w, e in zip(weights, error, strict=True)) / sum(weights)
    return math.sqrt(square) + bias_penalty * abs(mean)


def without_a_pattern(cells, measure):
    """Name the Schedule P segments that have had a loss by 1997, and no ratio or a factor that is not positive."""
    known, names = cells[cells["origin"] + cells["development"] <= 1998], set()
    for (line, company), rows in known.groupby(["line", "company"]):
        amounts = rows.pivot(index="origin", columns="development", values=measure).to_numpy()
        used = (amounts[:, :-1] != 0) & ~np.isnan(amounts[:, 1:])
        later, earlier = (np.where(used, side, 0).sum(axis=0) for side in (amounts[:, 1:], amounts[:, :-1]))
        if np.nan_to_num(amounts).any() and (not earlier.any() or (later * earlier <= 0)[earlier != 0].any()):
            names.add(f"{line} / {company}")
    return names

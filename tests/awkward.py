"""Awkward books and the options to reserve them by, drawn from a seed. Every new option is drawn here too."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import rereserve as rr

#: The months in an origin and in a development period, and the number of origins.
GRAINS = [(12, 12, 9), (12, 12, 7), (12, 6, 6), (12, 3, 5), (3, 3, 10)]
FIRST_MONTH = 2010 * 12


def sound(rng, grain, months_short=0):
    """Return the cells of a book whose paid and reported losses develop smoothly."""
    origin_months, step, n_origins = grain
    n_ages, size = n_origins * origin_months // step, rng.uniform(200, 5000)
    shares = np.diff(1 - np.exp(-4 * np.arange(n_ages + 1) / n_ages))
    paid = (size * shares * rng.gamma(20, 1 / 20, (n_origins, n_ages))).cumsum(axis=1)
    case = size * 0.6 * (1 - shares.cumsum()) * rng.gamma(20, 1 / 20, (n_origins, n_ages))
    rows, ages = np.indices(paid.shape).reshape(2, -1)
    starts = FIRST_MONTH + rows * origin_months
    cells = pd.DataFrame(
        {
            "origin": [
                f"{s // 12}Q{s % 12 // 3 + 1}" if origin_months == 3 else s // 12 for s in starts.tolist()
            ],
            "age": (ages + 1) * step,
            "paid": paid.ravel(),
            "reported": (paid + case).ravel(),
            "premium": 1.4 * size,
            "row": rows,
            # The months from each cell's date to the valuation.
            "ago": (n_origins - rows) * origin_months - (ages + 1) * step - months_short,
        }
    )
    return cells[cells["ago"] >= 0]


def _zeros(cells, rng):
    nil = (cells["age"] == cells["age"].min()) & (rng.random(len(cells)) < 0.5) | (cells["row"] == 2)
    return cells.assign(
        paid=cells["paid"].mask(nil, 0), reported=cells["reported"].mask(cells["row"] == 2, 0)
    )


def _still(cells, _):
    """Only the oldest origin has had losses, and they stopped moving at its second age."""
    grown = (cells["row"] == 0) * np.where(cells["age"] > cells["age"].min(), 1.5, 1.0) * cells["premium"]
    return cells.assign(paid=grown / 4, reported=grown / 3)


KINDS = {
    "zeros": _zeros,
    "still": _still,
    "nothing paid": lambda cells, _: cells.assign(paid=0.0),
    "paid late": lambda cells, _: cells.assign(paid=cells["paid"].where(cells["ago"] == 0, 0)),
    "reported late": lambda cells, _: cells.assign(reported=cells["reported"].where(cells["ago"] == 0, 0)),
    "no losses": lambda cells, _: cells.assign(paid=0.0, reported=0.0),
    "young": lambda cells, _: cells[cells["row"] >= cells["row"].max() - 1],
    "new": lambda cells, _: cells[cells["row"] == cells["row"].max()][:1].query("ago == 0"),
    "closed": lambda cells, _: (
        cells[cells["ago"] >= 24] if cells["ago"].max() > 30 else cells[cells["ago"] >= 6]
    ),
    "no premium": lambda cells, _: cells.assign(premium=np.nan),
    "hole": lambda cells, _: cells.drop(cells.index[1]),
    "recoveries": lambda cells, _: cells.assign(
        paid=cells["paid"] * np.where(cells["age"] > cells["age"].median(), 0.8, 1)
    ),
}
MEASURES = [
    {"paid": "paid"},
    {"reported": "reported"},
    {"loss": "paid"},
    *[{"paid": "paid", "reported": "reported"}] * 3,
]
SPACES = [
    None,
    None,
    [rr.ChainLadder(), rr.Space(rr.CapeCod(), decay=[0.5, 1])],
    [rr.ChainLadder(tail=1.05), rr.CapeCod(tail=1.05)],
    [rr.Space(rr.ChainLadder(ldf={1: 2.1}), n_periods=[None, 3])],
    [rr.ChainLadder(), rr.BornhuetterFerguson(0.7)],
    [rr.ChainLadder(tail=rr.ExponentialTail(4)), rr.Additive()],
]


@dataclass(frozen=True)
class Case:
    """A book of several lines, and how it is reserved. Amounts in ``judgements`` are in the book's unit."""

    cells: pd.DataFrame
    measures: dict
    search: dict
    pool: str | None
    previous: bool
    judgements: list
    discount: float | None
    risk: bool
    #: Whether the file has only year ends and the last valuation, and its premium is earned to date.
    interim: bool = False
    earned: bool = False
    whole_origins: bool = False
    #: The rate of the euro, which the awkward lines are in.
    euro: float | None = None
    #: What the user says of the premium and the origins, in place of leaving it to the reader.
    stated: str | None = None

    def scaled(self, unit):
        def entry(given):
            return given | {
                name: {o: unit * x for o, x in given[name].items()}
                for name in ("add", "ultimate")
                if name in given
            }

        amounts = {name: unit * self.cells[name] for name in ("paid", "reported", "premium")}
        return replace(self, cells=self.cells.assign(**amounts), judgements=list(map(entry, self.judgements)))

    def only(self, line):
        own = [entry for entry in self.judgements if entry["segment"] == line]
        return replace(
            self, cells=self.cells[self.cells["line"] == line], pool=None, judgements=own, euro=None
        )

    def table(self, ago=0):
        """Return the file's rows as they were some months ago."""
        names = dict.fromkeys(["line", "origin", "age", *self.measures.values(), "premium"])
        cells = self.cells[self.cells["ago"] >= ago]
        if self.interim:
            cells = cells[(cells["age"] % 12 == 0) | (cells["ago"] == ago)]
        if self.earned:
            cells = cells.assign(premium=self._earned(cells))
        table = cells[list(names)]
        if self.stated == "earned_premium":
            table = table.assign(premium=self.cells["premium"], so_far=self._earned(self.cells))
        return (
            table.assign(currency=np.where(table["line"].isin(KINDS), "EUR", "GBP")) if self.euro else table
        )

    @staticmethod
    def _earned(cells):
        return cells["premium"] * np.minimum(cells["age"] / 12, 1)

    @property
    def fx(self):
        return self.euro and {"GBP": 1, "EUR": self.euro}

    @property
    def reading(self):
        values = {"premium": "earned" if self.earned else "whole", "earned_premium": "so_far"}
        stated = {self.stated: values.get(self.stated, "underwriting")} if self.stated else {}
        return self.measures | {"development_unit": "months"} | stated

    @property
    def step(self):
        return int(self.cells["age"].min())


def drawn(seed):
    rng = np.random.default_rng(seed)

    def one_of(values):
        return values[rng.integers(len(values))]

    grain, measures = one_of(GRAINS), one_of(MEASURES)
    short = grain[1] * int(rng.integers(grain[0] // grain[1]))
    # Each kind comes up in turn, so that a few seeds have them all.
    kinds = [list(KINDS)[(3 * seed + n) % len(KINDS)] for n in range(3)]
    lines = {name: sound(rng, grain, short) for name in ("motor", "home", "marine")}
    lines |= {name: KINDS[name](sound(rng, grain, short), rng) for name in kinds}
    cells = pd.concat([own.assign(line=name) for name, own in lines.items()], ignore_index=True)
    both, search = (
        len(measures) == 2,
        {"space": one_of(SPACES), "rule": one_of([None, None, "best", "one-se", "blend"])},
    )
    if both:
        search["view_weights"] = one_of([None, None, {"paid": 0.5, "reported": 0.3, "case": 0.2}])

    def entry(line):
        own = lines[line]
        # A file of year ends lacks an origin whose cells stop before its first one.
        youngest = str(own["origin"][(own["age"] >= 12) | (own["ago"] == 0)].iloc[-1])
        choices = [{"add": {youngest: 50.0}}, {"ultimate": {youngest: 4000.0}}]
        if line not in KINDS:
            choices += [{"method": "cl", "set": {"tail": 1.02}}, {"method": "bf", "set": {"apriori": 0.8}}]
            choices += [{"method": "elr", "set": {"apriori": 0.8, "ldf": {2: 1.3}}}]
            choices += [{"weights": {"paid": 0.6, "reported": 0.4}}] * both
        return {"segment": line, "reason": f"Of {line}.", **one_of(choices)}

    judged = [line for line in ("motor", *kinds) if len(lines[line]) and rng.random() < 0.4]
    case = Case(
        cells,
        measures,
        search,
        pool=one_of([None, None, "all"]),
        previous=search["rule"] != "blend" and rng.random() < 0.5,
        judgements=list(map(entry, judged)),
        discount=one_of([None, 0.03]) if "paid" in measures else None,
        risk=rng.random() < 0.5,
    )
    within_years = grain[0] > grain[1]
    standing = rng.random() < 0.5
    return replace(
        case,
        interim=within_years and search["rule"] != "blend" and rng.random() < 0.5,
        earned=within_years and rng.random() < 0.5,
        whole_origins=rng.random() < 0.2,
        euro=one_of([None, 0.8]),
        stated=one_of([None, "premium", "earned_premium", "origin_basis"]) if within_years else None,
        judgements=[
            own | {"standing": True} if standing and "set" in own else own for own in case.judgements
        ],
    )

"""The settings of a simulation, and the limits on its size."""

from dataclasses import dataclass, field, fields
from typing import Any

from rereserve.errors import SettingError
from rereserve.estimators.parameters import FLAG, Rule, count_from, is_count, is_list, is_number, one_of

MAX_DRAWS = 10_000_000
MAX_KEPT = 50_000_000
"""Draws times horizons of one re-reserving, whose results are all held in memory."""
MAX_WORK = 10**11
"""Draws times cells of the triangle times refits per draw: some minutes of computing."""

POSITIVE = Rule(lambda value: is_number(value) and value > 0, "a number above 0")
DRAWS = count_from(2, MAX_DRAWS)
#: The kinds that measure any model to ultimate, and so can compare candidates.
KINDS = one_of("odp", "mack")
_TAIL_ERROR = Rule(lambda value: is_number(value) and 0 <= value < 1e50, "a number from 0, below 1e50")


def option(default: Any, kind: type, rule: Rule) -> Any:
    """Declare a setting. One whose default is None may be None."""
    return field(default=default, metadata={"type": kind, "rule": rule})


def _choice(*names: str) -> Any:
    return option(names[0], str, one_of(*names))


@dataclass(frozen=True, kw_only=True)
class BootstrapOptions:
    """Everything that fixes the draws of a bootstrap. :func:`bootstrap` describes each setting."""

    n_sims: int = option(10_000, int, DRAWS)
    kind: str = _choice("odp", "mack", "trapezoid", "bayes")
    scale: str = _choice("development", "constant")
    noise: str = _choice("gamma", "odp", "normal")
    error: str = _choice("total", "process", "parameter")
    tail_noise: str = _choice("lognormal", "normal", "none")
    tail_se: float | None = option(None, float, _TAIL_ERROR)
    tail_sigma: float | None = option(None, float, _TAIL_ERROR)
    apriori_sd: float | None = option(None, float, POSITIVE)
    redraw: bool = option(True, bool, FLAG)
    max_roughness: float | None = option(None, float, POSITIVE)
    roughness_from: int = option(1, int, count_from(1))
    seed: int = option(
        0, int, Rule(lambda value: is_count(value, 0, 2**63 - 1), "a whole number from 0, below 2**63")
    )

    def __post_init__(self) -> None:
        for setting in fields(self):
            value, kind = getattr(self, setting.name), setting.metadata["type"]
            if value is None and setting.default is None:
                continue
            setting.metadata["rule"].check(setting.name, value)
            object.__setattr__(self, setting.name, tuple(map(kind, value)) if is_list(value) else kind(value))
        if self.kind in ("mack", "bayes") and self.scale == "constant":
            raise SettingError(
                f"scale='constant' belongs to kind='odp' and 'trapezoid'. kind={self.kind!r} has its own variances."
            )
        if self.kind == "bayes" and self.noise == "odp":
            raise SettingError("The ratios of kind='bayes' are normal, so noise='odp' does not apply.")
        if self.kind == "trapezoid" and (self.error != "total" or self.apriori_sd is not None):
            raise SettingError(
                "kind='trapezoid' draws all its error in one resample, so it takes neither apriori_sd nor "
                "any error but 'total'. Use kind='odp'."
            )
        if self.tail_se and self.tail_noise == "none":
            raise SettingError(
                "tail_noise='none' holds the tail fixed, and tail_se has it vary. Give only one."
            )
        if self.roughness_from != 1 and self.max_roughness is None:
            raise SettingError("roughness_from has no effect without max_roughness. Give both, or neither.")


def check_tail(tail_se: float | None, tail_sigma: float | None) -> None:
    """Refuse a tail's standard error or sigma that is no such number."""
    for name, value in (("tail_se", tail_se), ("tail_sigma", tail_sigma)):
        if value is not None:
            _TAIL_ERROR.check(name, value)


def check_size(n_sims: int, n_cells: int, n_horizons: int = 0) -> None:
    """Refuse a simulation that would take too much memory or time."""
    most = min(MAX_KEPT // max(n_horizons, 1), MAX_WORK // (n_cells * (1 + n_horizons)))
    if n_sims > most:
        task = f"re-reserving {n_horizons:,} times" if n_horizons else "a bootstrap"
        raise SettingError(
            f"The limit for {task} on a triangle of {n_cells:,} cells is {most:,} draws, not {n_sims:,}. "
            "Lower n_sims, or choose longer periods with --grain."
        )


def check_jobs(n_jobs: int | None) -> None:
    """Refuse a number of workers that joblib does not take."""
    rule = Rule(
        lambda value: value is None or (is_count(value, -1024) and value != 0), "a count, or -1 for all"
    )
    rule.check("n_jobs", n_jobs)

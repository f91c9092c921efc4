"""The spaces that ship with rereserve."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rereserve.errors import DataError, SettingError, choices
from rereserve.estimators.base import Method, kernel_fit
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.methods import Additive, Benktander, BornhuetterFerguson, CapeCod, ChainLadder
from rereserve.search_spaces.files import read_space
from rereserve.search_spaces.space import Between, Space, as_spaces

_DECAYS = (0.1, 0.25, 0.5, 0.65, 0.75, 0.85, 0.95, 1.0)
_ALL_DECAYS = Between(0.0, 1.0, 0.05)


def _windows(inputs: Inputs) -> list[int | None]:
    """All the origins, then 70%, 50% and 30% of them. The plainest comes first, to win a tie."""
    n_origins = int(inputs.losses.present.sum())
    windows = sorted({max(3, round(share * n_origins)) for share in (0.3, 0.5, 0.7)}, reverse=True)
    return [None, *(n for n in windows if n < n_origins - 1)]


def _aprioris(inputs: Inputs) -> list[float]:
    """Loss ratios from half to one and a half times the Cape Cod's; none if that cannot be had."""
    try:
        prior = kernel_fit(CapeCod(decay=1.0), inputs).projection.prior.sum()
    except DataError:
        return []
    if prior <= 0:
        return []
    loss_ratio = prior / inputs.losses.exposure[inputs.losses.present].sum()
    return [float(f"{multiple * loss_ratio:.3g}") for multiple in np.linspace(0.5, 1.5, 21)]


def _methods(inputs: Inputs) -> list[tuple[type[Method], dict[str, Any]]]:
    """Each method that the data allows, with the priors to try for it."""
    if inputs.exposure_problem:
        return [(ChainLadder, {})]
    aprioris = _aprioris(inputs)
    given = [(BornhuetterFerguson, {"apriori": aprioris})] if aprioris else []
    return [(ChainLadder, {}), (CapeCod, {"decay": _DECAYS}), *given, (Additive, {})]


def _default(inputs: Inputs) -> list[Space]:
    # Ratios are dropped from both ends or from neither. Dropping from one end biases the factors, and a
    # short backtest rewards that whenever its few diagonals happen to lean the same way.
    windows, methods = _windows(inputs), _methods(inputs)
    return [
        Space(method(), n_periods=windows, drop_high=[drop], drop_low=[drop], **priors)
        for drop in (0, 1)
        for method, priors in methods
    ]


def _wide(inputs: Inputs) -> list[Space]:
    development = {"n_periods": _windows(inputs), "drop_high": [0, 1], "drop_low": [0, 1], "fade": [1.0, 0.8]}
    switches = [None, 0.9, 0.7, 0.5]
    spaces = []
    for method, priors in _methods(inputs):
        more: dict[str, Any] = {"trend": [0.0, -0.03, 0.03]} if method is CapeCod else {}
        spaces.append(
            Space(method(), **development, **priors, **more, **({"switch_at": switches} if priors else {}))
        )
        if method is BornhuetterFerguson:
            spaces.append(Space(Benktander(), **development, **priors))
    return spaces


def _decay(inputs: Inputs) -> list[Space]:
    return [Space(ChainLadder()) if inputs.exposure_problem else Space(CapeCod(), decay=_ALL_DECAYS)]


def _balona_richman(windows: range, apriori: Between, inputs: Inputs) -> list[Space]:
    development = {"n_periods": windows, "drop_high": (0, 1), "drop_low": (0, 1)}
    return [
        Space(ChainLadder(drop_rule="column"), **development),
        Space(BornhuetterFerguson(drop_rule="column"), **development, apriori=apriori),
        Space(CapeCod(drop_rule="column"), **development, decay=_ALL_DECAYS),
    ]


PRESETS: Mapping[str, Callable[[Inputs], list[Space]]] = {
    "default": _default,
    "wide": _wide,
    "decay": _decay,
    "paper-swiss": partial(_balona_richman, range(10, 20), Between(0.5, 0.7, 0.01)),
    "paper-quarterly": partial(_balona_richman, range(10, 21), Between(0.4, 0.6, 0.01)),
}


def load_space(space: object) -> str | list[Space]:
    """Return a preset's name as it is, and a TOML path or any form of spaces as a list of Spaces."""
    if isinstance(space, str) and space in PRESETS:
        return space
    if not isinstance(space, str | os.PathLike):
        return as_spaces(space)
    if isinstance(space, str) and not space.lower().endswith(".toml") and not Path(space).is_file():
        raise SettingError(f"{space!r} is neither a preset space nor a .toml file. {choices(space, PRESETS)}")
    return read_space(space)


def build_space(space: str | list[Space], inputs: Inputs) -> list[Space]:
    """Build a preset from this triangle alone; spaces are returned as they are."""
    return PRESETS[space](inputs) if isinstance(space, str) else space

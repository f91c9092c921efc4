"""The spaces that ship with rereserve."""

import os
from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rereserve.constants import Constants
from rereserve.errors import SettingError, choices
from rereserve.estimators.base import Method
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.methods import Additive, Benktander, BornhuetterFerguson, CapeCod, ChainLadder
from rereserve.estimators.parameters import CapeCodMultiple
from rereserve.search_spaces.files import read_space
from rereserve.search_spaces.space import Between, Space, as_spaces

_ALL_DECAYS = Between(0.0, 1.0, 0.05)

Preset = Callable[[Inputs], list[Space]]


class Sizing(NamedTuple):
    """What a preset takes from a triangle and its constants."""

    has_exposure: bool
    windows: tuple[int | None, ...]
    aprioris: tuple[Any, ...]
    constants: Constants


def _methods(sizing: Sizing) -> list[tuple[type[Method], dict[str, Any]]]:
    """Each method that the data allows, with the priors to try for it."""
    if not sizing.has_exposure:
        return [(ChainLadder, {})]
    given = [(BornhuetterFerguson, {"apriori": sizing.aprioris})] if sizing.aprioris else []
    return [(ChainLadder, {}), (CapeCod, {"decay": sizing.constants.decays}), *given, (Additive, {})]


def default_spaces(sizing: Sizing) -> list[Space]:
    # Ratios are dropped from both ends or from neither. Dropping from one end biases the factors, and a
    # short backtest rewards that whenever its few diagonals happen to lean the same way. A short window
    # is not trimmed at all, as the middle of a few skewed ratios lies below their mean.
    trimmed = [n for n in sizing.windows if n is None or n >= sizing.constants.shortest_trimmed]
    return [
        Space(method(), n_periods=n_periods, drop_high=[drop], drop_low=[drop], **priors)
        for drop, n_periods in enumerate((sizing.windows, trimmed))
        for method, priors in _methods(sizing)
    ]


def wide_spaces(sizing: Sizing) -> list[Space]:
    development = {"n_periods": sizing.windows, "drop_high": [0, 1], "drop_low": [0, 1], "fade": [1.0, 0.8]}
    switches = [None, 0.9, 0.7, 0.5]
    spaces = []
    for method, priors in _methods(sizing):
        more: dict[str, Any] = {"trend": [0.0, -0.03, 0.03]} if method is CapeCod else {}
        spaces.append(
            Space(method(), **development, **priors, **more, **({"switch_at": switches} if priors else {}))
        )
        if method is BornhuetterFerguson:
            spaces.append(Space(Benktander(), **development, **priors))
    return spaces


def _faded(sizing: Sizing) -> list[Space]:
    """The default for each of two measures. They steady each other, so each may lean on its latest ratios."""
    fade = sizing.constants.joint_fade
    return [Space(space.estimator(fade=fade), **space.searched) for space in default_spaces(sizing)]


def _pooled(sizing: Sizing) -> list[Space]:
    """The pool steadies each factor, so a segment's own may lean on its latest ratios, and none is dropped."""
    fade = sizing.constants.pooled_fade
    return [
        Space(method(fade=fade), **priors) for method, priors in _methods(sizing) if method is not Additive
    ]


def _decay(sizing: Sizing) -> list[Space]:
    return [Space(CapeCod(), decay=_ALL_DECAYS) if sizing.has_exposure else Space(ChainLadder())]


def _balona_richman(windows: range, apriori: Between, _: Sizing) -> list[Space]:
    development = {"n_periods": windows, "drop_high": (0, 1), "drop_low": (0, 1)}
    return [
        Space(ChainLadder(drop_rule="column"), **development),
        Space(BornhuetterFerguson(drop_rule="column"), **development, apriori=apriori),
        Space(CapeCod(drop_rule="column"), **development, decay=_ALL_DECAYS),
    ]


_BUILDERS: Mapping[str, Callable[[Sizing], list[Space]]] = {
    "default": default_spaces,
    "wide": wide_spaces,
    "faded": _faded,
    "pooled": _pooled,
    "decay": _decay,
    "paper-swiss": partial(_balona_richman, range(10, 20), Between(0.5, 0.7, 0.01)),
    "paper-quarterly": partial(_balona_richman, range(10, 21), Between(0.4, 0.6, 0.01)),
}


@cache
def _spaces(name: str, sizing: Sizing) -> list[Space]:
    """Triangles that get the same windows get the very same spaces, and so are searched together."""
    return _BUILDERS[name](sizing)


@cache
def _sized(name: str, has_exposure: bool, n_origins: int, constants: Constants) -> list[Space]:
    short = [n for n in constants.windows if n <= constants.window_share * n_origins and n < n_origins - 1]
    # All the origins come first, so that the plainest wins a tie.
    windows = (None, *short[::-1][: constants.n_windows])
    aprioris = tuple(map(CapeCodMultiple, constants.apriori_multiples))
    return _spaces(name, Sizing(has_exposure, windows, aprioris, constants))


def _preset(name: str, inputs: Inputs) -> list[Space]:
    name = "pooled" if inputs.pool and name in ("default", "faded") else name
    n_origins = int(np.count_nonzero(inputs.triangle.present))
    return _sized(name, not inputs.exposure_problem, n_origins, inputs.constants)


PRESETS: Mapping[str, Preset] = {name: partial(_preset, name) for name in _BUILDERS}


def load_space(space: object) -> str | list[Space]:
    """Return a preset's name as it is, and a TOML path or any form of spaces as a list of Spaces."""
    if isinstance(space, str) and space in PRESETS:
        return space
    if not isinstance(space, str | os.PathLike):
        return as_spaces(space)
    if isinstance(space, str) and not space.lower().endswith(".toml") and not Path(space).is_file():
        raise SettingError(f"{space!r} is neither a preset space nor a .toml file. {choices(space, PRESETS)}")
    return read_space(space)

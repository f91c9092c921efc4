"""The spaces that ship with rereserve."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from rereserve.errors import SettingError, choices
from rereserve.estimators.base import Method
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.methods import Additive, Benktander, BornhuetterFerguson, CapeCod, ChainLadder
from rereserve.estimators.parameters import CapeCodMultiple
from rereserve.search_spaces.files import read_space
from rereserve.search_spaces.space import Between, Space, as_spaces

_DECAYS = (0.1, 0.25, 0.5, 0.65, 0.75, 0.85, 0.95, 1.0)
_ALL_DECAYS = Between(0.0, 1.0, 0.05)
# A fixed ladder keeps the candidates the same from one valuation to the next.
_WINDOWS = (3, 5, 7, 10, 14, 20, 28, 40, 56, 80, 112, 160, 224, 320, 448, 640, 896)
# From 0.85 to 1.15, starting at 1 so that the plainest wins a tie. A low a-priori damps the noise in the pattern
# and so scores well without being right: a wider range makes the reserve too low on average.
_APRIORIS = tuple(CapeCodMultiple(n / 20) for n in sorted(range(17, 24), key=lambda n: abs(n - 20)))

_JOINT_FADE, POOLED_FADE = 0.8, 0.7

Preset = Callable[[Inputs], list[Space]]


@cache
def _windows(n_origins: int) -> tuple[int | None, ...]:
    """All the origins, then the three longest windows that hold at most 80% of them. The plainest wins a tie."""
    return (None, *[n for n in reversed(_WINDOWS) if n <= 0.8 * n_origins and n < n_origins - 1][:3])


def _methods(has_exposure: bool, aprioris: Sequence[Any]) -> list[tuple[type[Method], dict[str, Any]]]:
    """Each method that the data allows, with the priors to try for it."""
    if not has_exposure:
        return [(ChainLadder, {})]
    given = [(BornhuetterFerguson, {"apriori": aprioris})] if aprioris else []
    return [(ChainLadder, {}), (CapeCod, {"decay": _DECAYS}), *given, (Additive, {})]


def default_spaces(
    has_exposure: bool, windows: Sequence[int | None], aprioris: Sequence[Any], shortest_trimmed: int = 7
) -> list[Space]:
    # Ratios are dropped from both ends or from neither. Dropping from one end biases the factors, and a
    # short backtest rewards that whenever its few diagonals happen to lean the same way. A short window
    # is not trimmed at all, as the middle of a few skewed ratios lies below their mean.
    trimmed = [n for n in windows if n is None or n >= shortest_trimmed]
    return [
        Space(method(), n_periods=n_periods, drop_high=[drop], drop_low=[drop], **priors)
        for drop, n_periods in enumerate((windows, trimmed))
        for method, priors in _methods(has_exposure, aprioris)
    ]


def wide_spaces(has_exposure: bool, windows: Sequence[int | None], aprioris: Sequence[Any]) -> list[Space]:
    development = {"n_periods": windows, "drop_high": [0, 1], "drop_low": [0, 1], "fade": [1.0, 0.8]}
    switches = [None, 0.9, 0.7, 0.5]
    spaces = []
    for method, priors in _methods(has_exposure, aprioris):
        more: dict[str, Any] = {"trend": [0.0, -0.03, 0.03]} if method is CapeCod else {}
        spaces.append(
            Space(method(), **development, **priors, **more, **({"switch_at": switches} if priors else {}))
        )
        if method is BornhuetterFerguson:
            spaces.append(Space(Benktander(), **development, **priors))
    return spaces


def _faded(*sizing: Any) -> list[Space]:
    """The default for each of two measures. They steady each other, so each may lean on its latest ratios."""
    return [Space(space.estimator(fade=_JOINT_FADE), **space.searched) for space in default_spaces(*sizing)]


def _pooled(has_exposure: bool, *_: object) -> list[Space]:
    """The pool steadies each factor, so a segment's own may lean on its latest ratios, and none is dropped."""
    methods = [
        (method, priors) for method, priors in _methods(has_exposure, _APRIORIS) if method is not Additive
    ]
    return [Space(method(fade=POOLED_FADE), **priors) for method, priors in methods]


def _decay(has_exposure: bool, *_: object) -> list[Space]:
    return [Space(CapeCod(), decay=_ALL_DECAYS) if has_exposure else Space(ChainLadder())]


def _balona_richman(windows: range, apriori: Between, *_: object) -> list[Space]:
    development = {"n_periods": windows, "drop_high": (0, 1), "drop_low": (0, 1)}
    return [
        Space(ChainLadder(drop_rule="column"), **development),
        Space(BornhuetterFerguson(drop_rule="column"), **development, apriori=apriori),
        Space(CapeCod(drop_rule="column"), **development, decay=_ALL_DECAYS),
    ]


_BUILDERS: Mapping[str, Callable[..., list[Space]]] = {
    "default": default_spaces,
    "wide": wide_spaces,
    "faded": _faded,
    "pooled": _pooled,
    "decay": _decay,
    "paper-swiss": partial(_balona_richman, range(10, 20), Between(0.5, 0.7, 0.01)),
    "paper-quarterly": partial(_balona_richman, range(10, 21), Between(0.4, 0.6, 0.01)),
}


@cache
def _built(name: str, has_exposure: bool, windows: tuple[int | None, ...]) -> list[Space]:
    return _BUILDERS[name](has_exposure, windows, _APRIORIS)


def _preset(name: str, inputs: Inputs) -> list[Space]:
    """Triangles of one size get the very same spaces, and so are searched together."""
    name = "pooled" if inputs.pool and name in ("default", "faded") else name
    return _built(name, not inputs.exposure_problem, _windows(int(np.count_nonzero(inputs.triangle.present))))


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

"""The one computation: ``ultimate = latest + prior × (1 − developed share)``."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rereserve.kernel.losses import Floats, Losses, pick
from rereserve.kernel.patterns import Pattern
from rereserve.kernel.priors import (
    Priors,
    develop,
    expected_development,
    experience_ignored,
    prior_ultimates,
    typed_weights,
)


@dataclass(frozen=True)
class Projection:
    """A batch of projections.

    Attributes
    ----------
    latest, developed : (..., origin)
    share : (..., age)
    prior : (prior, ..., origin)
    ignored : (prior, ..., origin) or 0
        What the expected loss ratio method adds, to end at its prior. It is in the reserve, but not in the ``path``.
    """

    latest: Floats
    developed: Floats
    share: Floats
    prior: Floats
    ignored: Floats | float = 0.0

    @cached_property
    def ibnr(self) -> Floats:
        """(prior, ..., origin)."""
        expected = expected_development(self.prior, self.developed)
        return expected + self.ignored if np.ndim(self.ignored) else expected

    @property
    def before_tail(self) -> Floats:
        """The ultimate less what the tail adds: (prior, ..., origin)."""
        return develop(self.latest, self.prior, self.developed, self.share[..., -1:]) + self.ignored

    @cached_property
    def ultimate(self) -> Floats:
        """(prior, ..., origin)."""
        return self.latest + self.ibnr

    @cached_property
    def path(self) -> Floats:
        """The expected cumulative at every age, through the latest cell: (prior, ..., origin, age)."""
        return develop(
            self.latest[..., None], self.prior[..., None], self.developed[..., None], self.share[..., None, :]
        )


def developed_to_date(losses: Losses, share: Floats) -> Floats:
    """Return each origin's developed share at its latest cell, 1 if it has none: (..., origin)."""
    developed = pick(share, losses.age)
    return developed if losses.present.all() else np.where(losses.present, developed, 1.0)


def project(losses: Losses, pattern: Pattern, priors: Priors) -> Projection:
    """Project every triangle and pattern in the batch under every prior."""
    developed = developed_to_date(losses, pattern.share)
    prior = prior_ultimates(priors, losses, developed, pattern.loss_ratio)
    return Projection(
        losses.latest,
        developed,
        pattern.share,
        prior,
        experience_ignored(priors, prior, losses.latest, developed),
    )


def typed_part(losses: Losses, pattern: Pattern, priors: Priors) -> Floats:
    """Return the weight of a typed a-priori at the oldest age, and what the tail adds to that part.

    They lie side by side on a last axis: (prior, ..., origin, 2).
    """
    developed, last = developed_to_date(losses, pattern.share), pattern.share[..., -1:]
    developed = developed[(None,) * max(losses.latest.ndim - developed.ndim, 0)]
    weights = typed_weights(priors, developed, last)
    given = priors.formula(priors, losses, developed, pattern.loss_ratio) if weights.any() else 0.0
    return np.stack(np.broadcast_arrays(weights, weights * given * (1 - last)), axis=-1)

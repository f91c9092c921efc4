"""The one computation: ``ultimate = latest + prior × (1 − developed share)``."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rereserve.kernel.losses import Floats, Losses, pick
from rereserve.kernel.patterns import Pattern
from rereserve.kernel.priors import Priors, develop, expected_development, prior_ultimates


@dataclass(frozen=True)
class Projection:
    """A batch of projections.

    Attributes
    ----------
    latest, developed : (..., origin)
    share : (..., age)
    prior : (prior, ..., origin)
    """

    latest: Floats
    developed: Floats
    share: Floats
    prior: Floats

    @cached_property
    def ibnr(self) -> Floats:
        """(prior, ..., origin)."""
        return expected_development(self.prior, self.developed)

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
    return Projection(losses.latest, developed, pattern.share, prior)

"""A weighted mean of candidates, as an estimator."""

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from rereserve.errors import DataError, SettingError
from rereserve.estimators.access import slips_of
from rereserve.estimators.base import Method, Reserver, kernel_fit
from rereserve.estimators.cash_flows import Payments
from rereserve.estimators.inputs import Inputs, Stack
from rereserve.kernel.losses import Floats, Losses
from rereserve.kernel.projection import typed_part
from rereserve.search_spaces.grid import Grid
from rereserve.search_spaces.space import Space
from rereserve.selection.batches import Batch, Batches


class Blend(Reserver):
    """The ``best_estimator_`` of a search under ``rule="blend"``.

    It has ``latest_``, ``ibnr_``, ``ultimate_`` and ``predict``, but no single set of factors.

    Parameters
    ----------
    spaces : list of Space
    weights : array
        One for each of their candidates, adding to 1.
    """

    def __init__(self, spaces: Sequence[Space], weights: Floats) -> None:
        self.spaces = spaces
        self.weights = weights

    def mean(self, stack: Stack, cuts: Losses, measure: Callable[[Batch], Floats]) -> Floats:
        """Return the weighted mean over candidates of ``measure``, whose first axes are the batch's."""
        total = np.zeros(())
        batches = Batches(Grid(self.spaces), stack, cuts, self.weights > 0)
        with np.errstate(over="ignore", invalid="ignore"):
            for batch in batches:
                weights = self.weights[batch.numbers]
                total = total + np.tensordot(weights[weights > 0], measure(batch)[:, 0][weights > 0], axes=1)
        for numbers, error in batches.refused:
            if self.weights[numbers].any():
                raise error
        if not np.isfinite(total).all():
            raise DataError(
                "A candidate in the blend gives no finite reserve on this triangle. Search it anew."
            )
        return total

    def _today(self, inputs: Inputs, measure: Callable[[Batch], Floats]) -> Floats:
        return np.asarray(self.mean(Stack([inputs]), _latest_cut(inputs), measure)[0])

    def _fit(self, inputs: Inputs) -> Self:
        if inputs.year_ends:
            raise SettingError(
                "A blend cannot be carried from year ends to an interim valuation. Use another --rule."
            )
        self._keep(inputs, self._today(inputs, lambda batch: batch.fits.ibnr))
        return self

    def _path(self) -> Floats:
        return self._today(self._inputs, lambda batch: batch.fits.path)

    def _before_tail(self) -> Floats:
        return self._today(self._inputs, lambda batch: batch.fits.before_tail)

    def _typed_part(self) -> Floats:
        losses = _latest_cut(self._inputs)
        return self._today(self._inputs, lambda batch: typed_part(losses, batch.pattern, batch.priors))

    def _prior(self) -> Floats:
        return self._today(self._inputs, lambda batch: batch.fits.prior)

    def _heaviest(self) -> Method:
        return Grid(self.spaces).estimator(int(self.weights.argmax()))

    def _slips(self) -> list[str]:
        return slips_of(self._heaviest().fit(self._inputs))

    def _payments(self) -> Payments:
        # The tail has the timing of the candidate with the most weight.
        heaviest = kernel_fit(self._heaviest(), self._inputs)
        return Payments(self._path(), self._before_tail(), *heaviest.later_factors(), heaviest.pattern.share)

    def describe(self) -> str:
        return f"A blend of {np.count_nonzero(self.weights):,} candidates"

    def __repr__(self, N_CHAR_MAX: int = 0) -> str:
        return f"<{self.describe()}>"


def _latest_cut(inputs: Inputs) -> Losses:
    return Stack([inputs]).cuts(np.array([inputs.triangle.last_diagonal]))

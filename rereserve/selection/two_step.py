"""Development settings first, then the prior."""

from rereserve.estimators.access import parts_of
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.methods import METHODS
from rereserve.kernel.losses import Ints
from rereserve.search_spaces.grid import Grid
from rereserve.search_spaces.space import Space
from rereserve.selection.metrics import Metric
from rereserve.selection.rules import first_lowest
from rereserve.selection.scoring import score_grid


def settle_development(space: Space, inputs: Inputs, cuts: Ints, metric: Metric) -> Space:
    """Narrow ``space`` to the development settings with the lowest score under the chain ladder.

    The additive method has no link ratios, so it judges its own. If no setting can be scored the first
    is kept, to fail with its reason in the second step.
    """
    pattern = parts_of(space.method).pattern
    names = [parameter.name for parameter in pattern.parameters]
    plain = METHODS[pattern.plain_method](**{name: space.fixed[name] for name in names})
    grid = Grid([Space(plain, **{name: values for name, values in space.searched.items() if name in names})])
    score = score_grid(grid, inputs, cuts, metric).score
    best = grid.params(int(first_lowest(score)))
    return Space(space.estimator(), **(space.searched | {name: [value] for name, value in best.items()}))

import warnings

import rereserve as rr


def quiet(model, X, n_sims=2000, kind="odp", **settings):
    """Bootstrap with a fixed seed, leaving any doubts in ``.warnings``."""
    with warnings.catch_warnings(action="ignore", category=rr.ReserveWarning):
        return rr.bootstrap(model, X, n_sims, kind, **{"random_state": 0, **settings})

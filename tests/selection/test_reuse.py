"""Nested validation takes past scores from one backtest. They must be those of a search on the cut triangle."""

from unittest import mock

from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import rereserve as rr
from rereserve.selection import reuse
from tests.builders import models, triangles


def validated_afresh(search):
    with mock.patch.object(reuse, "_MOST_KEPT", 0):
        return search.validate().table


@settings(max_examples=40)
@given(
    triangles(awkward=True),
    st.none() | st.lists(models, min_size=1, max_size=3).map(lambda some: [rr.ChainLadder(), *some]),
    st.sampled_from([None, rr.DiagonalSplit(2), rr.DiagonalSplit(2, horizon=2)]),
    st.sampled_from([{}, {"metric": "ave", "rule": "best", "recency": 0.8}, {"rule": "blend"}]),
)
def test_reused_scores_give_the_choices_and_errors_of_fresh_searches(X, space, cv, options):
    search = rr.ReserveSearch(space, cv=cv, **options).fit(X)
    assert_frame_equal(search.validate().table, validated_afresh(search), rtol=1e-9)


def test_a_search_is_validated_without_scoring_any_diagonal_again(paid):
    search = rr.ReserveSearch([rr.ChainLadder(), rr.Space(rr.CapeCod(), decay=[0.5, 0.75])]).fit(paid)
    with mock.patch.object(reuse, "GridBacktest", wraps=reuse.GridBacktest) as backtests:
        search.validate()
        assert backtests.call_count == 1
        validated_afresh(search)
        assert backtests.call_count > 2

import itertools

import pytest

import rereserve as rr
from rereserve.search_spaces.files import space_from_plain, space_to_plain

# Every form of format 1. Files like this are stored by users, so it must read alike in every release.
FORMAT_1 = """
format = 1

[[space]]
method = "bf"
n_periods = [3, "all", [2, "all", 4]]
apriori = { low = 0.5, high = 0.7, step = 0.1 }
tail = ["none", 1.02, { exponential = 5 }]
switch_at = 0.9
[space.fixed]
drop_high = [1, 1, 0]
exclude = [[2001, 1]]

[[space]]
method = "benktander"
drop_low = { each = [0, 1], count = 2 }
trend = { low = 0, high = 0.05 }
fixed = { apriori = { by_origin = { 2000 = 0.6, 2001 = 0.7 } }, exclude_diagonals = [2005] }
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "space.toml").write_text(text, encoding=encoding)
        return rr.read_space(tmp_path / "space.toml")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_format_1_reads_as_the_same_spaces_in_python(read, encoding):
    expected = [
        rr.Space(
            rr.BornhuetterFerguson(drop_high=[1, 1, 0], exclude=[[2001, 1]]),
            n_periods=[3, None, [2, None, 4]],
            apriori=rr.Between(0.5, 0.7, 0.1),
            tail=[None, 1.02, rr.ExponentialTail(5)],
            switch_at=[0.9],
        ),
        rr.Space(
            rr.Benktander({"2000": 0.6, "2001": 0.7}, exclude_diagonals=[2005]),
            drop_low=rr.Each([0, 1], 2),
            trend=rr.Between(0, 0.05),
        ),
    ]
    for space, same in zip(read(FORMAT_1, encoding), expected, strict=True):
        assert vars(space) == vars(same) == vars(space_from_plain(space_to_plain(space)))


@pytest.mark.filterwarnings("ignore:The backtest cannot see")
def test_a_grid_runs_in_the_order_given_and_each_row_is_its_estimator(paid):
    values = {"decay": [0.9, 0.2], "average": ["simple", "volume"], "n_periods": [5, 3], "tail": [1.1, 1.0]}
    table = rr.ReserveSearch(rr.Space(rr.CapeCod(), **values)).fit(paid).results_
    combinations = list(itertools.product(*values.values()))
    assert list(table[list(values)].itertuples(index=False, name=None)) == combinations
    fits = [rr.CapeCod(**dict(zip(values, row, strict=True))).fit(paid).ibnr_.sum() for row in combinations]
    assert table["ibnr"].tolist() == pytest.approx(fits)


def test_the_wide_preset_holds_every_method_and_the_switch(paid):
    table = rr.ReserveSearch("wide").fit(paid).results_
    assert set(table["method"]) == {"cl", "bf", "gcc", "benktander", "additive"}
    assert table[["switch_at", "fade", "trend"]].nunique().min() > 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[[space]\n", "not TOML"),
        ('method = "cl"', "outside any space"),
        ('format = 2\n[[space]]\nmethod = "cl"', "Upgrade rereserve"),
        ('[[space]]\nmethod = "gc"', "Did you mean 'gcc'"),
        ('[[space]]\nmethod = "bf"', "needs loss ratios to try"),
        ('[[space]]\nmethod = "gcc"\ndecy = [1]', "Did you mean 'decay'"),
        ('[[space]]\nmethod = "gcc"\ndecay = [0.5, 2]', "from 0 to 1, not 2"),
        ('[[space]]\nmethod = "gcc"\ndecay = []', "needs from 1 to"),
        ('[[space]]\nmethod = "gcc"\ndecay = {low = 1, high = 0}', "low up to high"),
        ('[[space]]\nmethod = "gcc"\ndecay = {from = 0, to = 1}', "not understood"),
        ('[[space]]\nmethod = "cl"\nn_periods = {low = 1, high = 5, step = 0.5}', "n_periods must be"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(read, text, words):
    with pytest.raises(rr.SettingError, match=words):
        read(text)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (
            {"n_periods": range(1, 1001), "drop_high": range(1000), "drop_low": range(1000)},
            "1,000,000,000 candidates",
        ),
        ({"n_periods": range(1, 10**12)}, "at most 1,000,000"),
        ({"n_periods": rr.Each(range(1, 20), 500)}, r"over 10\^15"),
        ({"decay": rr.Between(0, 1)}, "continuous range"),
    ],
)
def test_a_space_that_a_grid_cannot_hold_is_refused_at_once(paid, values, words):
    with pytest.raises(rr.SettingError, match=words):
        rr.ReserveSearch(rr.Space(rr.CapeCod(), **values)).fit(paid)

"""Settings by age, origin or cell add up, and a real conflict is named."""

import pytest

import rereserve as rr
from tests.builders import BARE, FILES_ONLY
from tests.typed.books import cells, pair


@pytest.fixture(scope="module")
def run(paid, tmp_path_factory):
    search = rr.ReserveSearch([rr.BornhuetterFerguson(0.65, ldf={4: 1.01})]).fit(paid)
    return rr.save_run(search, tmp_path_factory.mktemp("runs"), **BARE)


def booked(run, *entries):
    return rr.book(run, judgements=[entry | {"reason": "r"} for entry in entries], **FILES_ONLY).summary


@pytest.mark.parametrize(
    ("name", "first", "second", "both"),
    [
        ("ldf", {1: 1.6}, {2: 1.1}, {4: 1.01, 1: 1.6, 2: 1.1}),
        ("ldf", {4: 1.02}, {4: 1.02, 1: 1.6}, {4: 1.02, 1: 1.6}),
        ("exclude", [[2001, 1]], [[2002, 2], [2001, 1]], [(2001, 1), (2002, 2)]),
        ("exclude_diagonals", [2004], [2006], [2004, 2006]),
        ("on_level", {2008: 1.1}, {2009: 1.2}, {2008: 1.1, 2009: 1.2}),
        ("rate_changes", {"2008-07-01": 0.1}, {2009: 0.05}, {"2008-07-01": 0.1, 2009: 0.05}),
        ("origin_methods", {2008: "cl"}, {2009: "elr"}, {2008: "cl", 2009: "elr"}),
        ("apriori", {2008: 0.7}, {2009: 0.8}, [0.65] * 8 + [0.7, 0.8]),
    ],
)
def test_two_entries_give_what_one_with_both_would(run, paid, name, first, second, both):
    found = booked(run, {"set": {name: first}}, {"set": {name: second}})
    model = rr.BornhuetterFerguson(0.65, ldf={4: 1.01}).set_params(**{name: both})
    assert found.ultimate == pytest.approx(model.fit(paid).ultimate_.sum(), rel=1e-12)
    assert "conflicts" not in " ".join(found.warnings)


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ({"set": {"ldf": {1: 1.6}}}, {"set": {"ldf": {1: 1.5}}}, "ldf for 1 of 1.6 is replaced by 1.5"),
        ({"set": {"tail": 1.03}}, {"set": {"tail": 1.05}}, "tail of 1.03 is replaced by 1.05"),
        ({"set": {"exclude": [[2001, 1]]}}, {"set": {"exclude": []}}, "exclude for 2001 1 is dropped"),
        ({"set": {"on_level": {2009: 1.1}}}, {"method": "cl"}, "on_level for 2009 of 1.1 is dropped"),
        ({"method": "gcc"}, {"method": "cl"}, "method of gcc is replaced by cl"),
        (
            {"ultimate": {2009: 9e6}},
            {"ultimate": {2009: 1e7}},
            "ultimate for 2009 of 9,000,000 is replaced by 10,000,000",
        ),
    ],
)
def test_a_conflict_names_both_entries(run, first, second, words):
    found = [
        text for text in booked(run, first, {"add": {2008: 5000}}, second).warnings if "conflicts" in text
    ]
    assert found == [f"Judgement 3 conflicts with judgement 1, whose {words}."]


def test_one_origins_apriori_leaves_the_others_and_is_no_conflict(run):
    found = booked(run, {"set": {"apriori": 0.6}}, {"set": {"apriori": {"by_origin": {2009: 0.9}}}})
    assert list(found.models[0].params["apriori"]["by_origin"].values()) == [0.6] * 9 + [0.9]
    assert "conflicts" not in " ".join(found.warnings)


def test_each_view_has_its_own_settings_and_the_weights_can_conflict(tmp_path):
    run = rr.save_run(rr.ReserveSearch([rr.ChainLadder()]).fit(pair()), tmp_path, **BARE)
    entries = [
        {"set": {"ldf": {1: 1.7}}},
        {"view": "paid", "set": {"ldf": {1: 2.4}}},
        {"set": {"ldf": {2: 1.2}}},
    ]
    found = booked(run, *entries, {"weights": {"paid": 1}}, {"weights": {"paid": 0.5, "reported": 0.5}})
    model = rr.Joint(
        rr.ChainLadder(ldf={1: 2.4}), rr.ChainLadder(ldf={1: 1.7, 2: 1.2}), weights=found.joint.weights
    )
    assert found.ultimate == pytest.approx(model.fit(pair()).ultimate_.sum())
    assert [text for text in found.warnings if "conflicts" in text] == [
        "Judgement 5 conflicts with judgement 4, whose weight for paid of 1 is replaced by 0.5."
    ]


@pytest.mark.parametrize("entry", [{"add": {2009: 300}}, {"add": {2009: 3e8}}, {"ultimate": {2009: 0.65}}])
def test_an_amount_in_another_unit_is_doubted(run, entry):
    assert "in the unit of the losses" in " ".join(booked(run, entry).warnings)
    assert "in the unit" not in " ".join(booked(run, {"add": {2009: 3e5}, "ultimate": {2008: 1e7}}).warnings)


def test_repeated_flags_add_up_or_are_named(cli):
    cells().to_csv("book.csv", index=False)

    def fit(flags, code=0):
        return cli("fit", "book.csv", "--paid", "paid", "--method", "cl", *flags.split(), "--json", code=code)

    found = fit(
        "--ldf 1=2.4 --ldf 2=1.5 --set ldf={3=1.2} --set exclude=[[2018,4]] --set exclude=[[2019,1]]"
    ).json
    assert (found["ldf"][:3], found["params"]["exclude"]) == ([2.4, 1.5, 1.2], [[2018, 4], [2019, 1]])
    assert "each key once" in fit("--ldf 1=2.4 --ldf 1=2.5", code=2).err
    for flags, words in (
        ("--tail 1.03 --set tail=1.05", "tail of 1.03 is replaced by 1.05"),
        ("--tail 1.03 --tail=1.05", "--tail is given as 1.03 and as 1.05"),
    ):
        found = fit(flags)
        assert (found.json["tail"], found.err.count(words)) == (1.05, 1)
        assert words in found.json["warnings"][0]
    assert fit("--tail 1.05 --tail 1.05").json["warnings"] == []

import datetime

import pandas as pd
import pytest

from rereserve.errors import DataError
from rereserve.triangle.periods import Periods


def wide(origins, ages="1,2,3"):
    first, second, third = origins.split("|")
    return f"origin,{ages} / {first},1,2,3 / {second},1,2, / {third},1,,"


@pytest.mark.parametrize(
    ("written", "origins"),
    [
        ("2010|2011|2012", (2010, 2011, 2012)),
        ("AY 2010|AY2011|2012.0", (2010, 2011, 2012)),
        ("2010Q4|2011 q1|2011-Q2", ("2010Q4", "2011Q1", "2011Q2")),
        ("Q4 2010|Q1/2011|2Q11", ("2010Q4", "2011Q1", "2011Q2")),
        ("2010H2|H1 2011|2011S2", ("2010H2", "2011H1", "2011H2")),
        ("2010-11|2010-12|2011-01", ("2010-11", "2010-12", "2011-01")),
        ("201011|201012|201101", ("2010-11", "2010-12", "2011-01")),
        ("Nov-10|December 2010|01/2011", ("2010-11", "2010-12", "2011-01")),
        ("201003|201006|201009", ("2010Q1", "2010Q2", "2010Q3")),
        ("2010-01|2010-04|2010-07", ("2010Q1", "2010Q2", "2010Q3")),
        ("FY2010|FY11|FY 2012", ("FY2010", "FY2011", "FY2012")),
        ("FY2010Q4|Q1 FY11|FY11 Q2", ("FY2010Q4", "FY2011Q1", "FY2011Q2")),
        ("2009/10|2010/11|2011/12", ("2009/10", "2010/11", "2011/12")),
        ("2010-11|2011-12|2012-2013", ("2010/11", "2011/12", "2012/13")),
        ("31/12/2010|31.12.2011|31 Dec 2012", (2010, 2011, 2012)),
        ("3/31/2010|6/30/2010|9/30/2010", ("2010Q1", "2010Q2", "2010Q3")),
        ("01/01/2010|01/04/2010|01/07/2010", ("2010Q1", "2010Q2", "2010Q3")),
        ("01/01/2010|04/01/2010|07/01/2010", ("2010Q1", "2010Q2", "2010Q3")),
        (
            "2010-07-01 00:00:00|2011-07-01T00:00:00Z|20120701",
            ("2010-07/2011-06", "2011-07/2012-06", "2012-07/2013-06"),
        ),
        ("201003|201004|201101", ("2010Q3", "2010Q4", "2011Q1")),
        ("2010.4|2011.1|2011.2", ("2010Q4", "2011Q1", "2011Q2")),
        ("201001|201002|201003", ("2010-01", "2010-02", "2010-03")),
        ("10Q4|11Q1|11Q2", ("2010Q4", "2011Q1", "2011Q2")),
        ("2010 Qtr 4|Quarter 1 2011|Apr-Jun 2011", ("2010Q4", "2011Q1", "2011Q2")),
        (
            "Aug-Oct 2010|Nov 2010 - Jan 2011|01/02/2011 to 30/04/2011",
            ("2010-08/2010-10", "2010-11/2011-01", "2011-02/2011-04"),
        ),
        ("Accident year 2010|Year 2011|2012*", (2010, 2011, 2012)),
        ("2010FY|2011 FY|FY12", ("FY2010", "FY2011", "FY2012")),
        ("1|2|3", (1, 2, 3)),
        ("0|1|2", (0, 1, 2)),
    ],
)
def test_origin_spellings(read, written, origins):
    triangle = read(wide(written))
    assert (triangle.origins, triangle.last_diagonal, triangle.periods.step) == (origins, 2, 1)


@pytest.mark.parametrize(
    "ages",
    [
        "0,1,2",
        "1,2,3",
        "12,24,36",
        "0,12,24",
        "12m,24m,36m",
        "Dev 1,Dev 2,Dev 3",
        "DY0,DY1,DY2",
        "+0,+1,+2",
        "1st,2nd,3rd",
        "12,24,36+",
        "Paid_12,Paid_24,Paid_36",
        "Dev Yr. 1,Dev Yr. 2,Dev Yr. 3",
    ],
)
def test_development_spellings(read, ages):
    assert read(wide("2010|2011|2012", ages)) == read(wide("2010|2011|2012"))


@pytest.mark.parametrize(
    "valuations",
    ["2010|2011", "31/12/2010|31/12/2011", "2010-12|2011-12", "2011-01-01|2012-01-01", "2010-01-01|2011-01-01",
     "2010-12-01|2011-12-01"],
)  # fmt: skip
def test_valuation_spellings(read, valuations):
    first, second = valuations.split("|")
    triangle = read(f"origin,valuation,paid / 2010,{first},1 / 2010,{second},2 / 2011,{second},3")
    assert triangle == read("origin,1,2 / 2010,1,2 / 2011,3,")


@pytest.mark.parametrize(("first", "second"), [("202101", "202102"), ("20211", "20212"), ("21Q1", "21Q2")])
def test_quarters_in_shorthand(read, first, second):
    rows = f"{first},{first},1 / {first},{second},2 / {second},{second},3"
    assert read(f"Accident quarter,Calendar quarter,paid / {rows}") == read(
        "origin,1,2 / 2021Q1,1,2 / 2021Q2,3,"
    )


def test_fiscal_quarters_keep_their_dates(read):
    triangle = read(
        "origin,valuation,paid / 2010-02-01,2010-04-30,1 / 2010-02-01,2010-07-31,2 / 2010-05-01,2010-07-31,3"
    )
    assert (triangle.origins, triangle.valuation) == (("2010-02/2010-04", "2010-05/2010-07"), "2010-07-31")
    assert triangle == read("origin,3,6 / 2010-04-30,1,2 / 2010-07-31,3,")
    assert triangle == read("origin,3,6 / 2010-04,1,2 / 2010-07,3,", year_end=1)
    assert "--year-end" in read("origin,3,6 / 2010-02,1,2 / 2010-05,3,").warnings[0]


def test_mid_year_valuations_keep_their_dates(read, refusal):
    text = wide("2010|2011|2012", "6,18,30")
    assert read(text).valuation == "2012-06-30"
    assert "6 of 12 months old" in dict(read(text).reading)["last origin"]
    assert read(text, as_of="30/06/2011").origins == (2010, 2011)
    assert "nearest are 2011-06-30 and 2012-06-30" in refusal(text, as_of=2011)


def test_financial_years_get_dates_from_year_end(read, refusal):
    text = "origin,valuation,paid / FY2010,2010-06-30,1 / FY2010,2011-06-30,2 / FY2011,2011-06-30,3"
    assert "--year-end" in refusal(text)
    assert read(text, year_end=6).origins == ("2009-07/2010-06", "2010-07/2011-06")
    assert read(text, year_end=6, as_of="FY2010").valuation == "2010-06-30"
    assert read(wide("2009/10|2010/11|2011/12"), year_end=3).origins[0] == "2009-04/2010-03"


@pytest.mark.parametrize("ages", ["1,2,3,4,5,6,7,8,9,10,11,12,13", "3,6,9,12,15,18,21,24,27,30,33,36,39"])
def test_annual_origins_with_quarterly_development(read, ages):
    rows = (f"{2010 + i}," + ",".join(map(str, range(1, 14 - 4 * i))) for i in range(4))
    triangle = read(f"origin,{ages} / " + " / ".join(rows))
    assert (triangle.periods.step, triangle.valuation, triangle.origins[-1]) == (4, "2013Q1", 2013)


def test_nil_increments_do_not_pass_for_shorter_periods(read):
    text = "origin,1,2,3,4,5 / 2010,9,5,3,2,1 / 2011,9,5,3,0, / 2012,9,0,0,, / 2013,0,0,,, / 2014,0,,,,"
    assert read(text, incremental=True).periods.step == 1


def test_the_columns_name_gives_the_development_period(read):
    assert read("AY,Dev quarter,paid / 2010,1,5 / 2010,2,7").valuation == "2010Q2"


def test_counts_say_what_was_assumed(read):
    assert "assumed to be 12 months" in dict(read(wide("1|2|3")).reading)["periods"]
    quarters = read(wide("1|2|3", "3,6,9"), as_of=2)
    assert (quarters.origins, quarters.periods.origin_months) == (("Q1", "Q2"), 3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (wide("2010|20110|2012"), ["'20110'", "row 3", "'origin'"]),
        (wide("2010|2011|2102"), ["'2102'", "row 4", "far from"]),
        (wide("98|99|00"), ["'00'", "four digits"]),
        (wide("2010|2011Q1|2012"), ["'2011Q1'", "row 3"]),
        (wide("2010||2012"), ["nothing", "row 3"]),
        (wide("Other|2011|2012"), ["'Other'", "row 2"]),
        (wide("2010|2011|2012", "2,3,4"), ["--development-unit"]),
        (wide("2010-01-15|2010-02-03|2010-03-09"), ["dates within periods"]),
        (wide("02/03/2010|04/05/2010|05/06/2010"), ["--date-order"]),
        ("origin,lag,paid / 2010,1,1 / 2010,2,2 / 2010,200,3", ["'200'", "row 4", "'lag'"]),
        ("origin,lag,paid / 2010,1,1 / 2010,1.5,2 / 2010,2,3", ["'1.5'", "row 3"]),
        ("origin,lag,paid / 2010,1,1 / 2010,-2,2 / 2010,3,3", ["'-2'", "row 3"]),
        ("origin,valuation,paid / 2010,2010,1 / 2011,2010,2", ["row 3", "before its origin"]),
        ("origin,3,6,12 / 2010Q1,1,2,3 / 2010Q2,1,2,3 / 2010Q3,1,2,3", ["development 2 and 3", "--grain"]),
    ],
)
def test_doubtful_periods_are_refused(refusal, text, words):
    message = refusal(text)
    assert all(word in message for word in words), message


@pytest.mark.parametrize(
    ("as_of", "words"),
    [(2009, "outside"), (2013, "outside"), ("2011Q2", "nearest"), ("soon", "not a period")],
)
def test_an_as_of_off_the_data_is_refused(refusal, as_of, words):
    message = refusal(wide("2010|2011|2012"), as_of=as_of)
    assert words in message
    assert "--as-of" in message


@pytest.mark.parametrize(
    "label",
    [2011, "2011", "2011Q4", "Q4 2011", "12/31/2011", datetime.date(2011, 12, 31), pd.Period("2011Q4")],
)
def test_a_diagonal_has_many_names(label):
    assert Periods.starting("2010Q1").diagonal(label) == 7


def test_the_stored_form_is_stable():
    stored = {
        "start": "2010-02",
        "origin_months": 12,
        "development_months": 3,
        "first_age": 3,
        "naming": "calendar",
    }
    assert Periods.starting("2010-02/2011-01", 3).to_dict() == stored
    assert Periods.from_dict(stored).valuation_label(-1) == "2009-11/2010-01"
    with pytest.raises(DataError, match="not valid periods"):
        Periods.from_dict({**stored, "origin_months": 5})

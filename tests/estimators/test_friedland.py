"""Friedland, Estimating Unpaid Claims Using Basic Techniques, chapters 7 to 10.

The selections and results are as chainladder-python's documentation (docs/friedland) and tests give them.
"""

from pathlib import Path

import chainladder
import numpy as np
import pandas as pd
import pytest

import rereserve as rr

# The book selects factors well away from those of XYZ Insurer, whose practice had changed.
pytestmark = pytest.mark.filterwarnings("ignore:The typed factors give")

DATA = Path(chainladder.__file__).parent / "utils" / "data"
US, XYZ = "friedland_us_industry_auto", "friedland_xyz_auto_bi"
#: Her choice of average, and her tails.
AVERAGES = {US: {"n_periods": 3, "average": "simple"}, XYZ: {"n_periods": 2}}
TAILS = {(US, "reported"): 1.0, (US, "paid"): 1.002, (XYZ, "reported"): 1.0, (XYZ, "paid"): 1.01}
# fmt: off
CDF = {
    (US, "reported"): [1.292, 1.110, 1.051, 1.023, 1.011, 1.006, 1.003, 1.001, 1.000, 1.000],
    (US, "paid"): [2.390, 1.404, 1.184, 1.085, 1.040, 1.020, 1.011, 1.006, 1.004, 1.002],
    (XYZ, "reported"): [2.551, 1.512, 1.196, 1.085, 1.064, 1.013, 1.003, 0.992, 0.992, 0.999, 1.000],
    (XYZ, "paid"): [21.999, 6.569, 3.160, 2.007, 1.525, 1.268, 1.116, 1.054, 1.031, 1.014, 1.010],
}
DEVELOPED = {
    (US, "reported"): [47742304, 51185767, 54892767, 56468461, 58944268, 58198563, 58287120, 59682517, 60651886,
                       63118803],
    (US, "paid"): [47739475, 51204536, 54860424, 56493084, 58963359, 58167880, 58345519, 59963673, 61223522, 65079626],
    (XYZ, "reported"): [15822, 25082, 36948, 38488, 48314, 44950, 74786, 76661, 58370, 47979, 47530],
    (XYZ, "paid"): [15980, 25164, 37922, 40599, 49592, 49858, 80537, 80332, 72108, 77941, 74995],
}
US_RATIOS = [0.75] * 5 + [0.65] * 5
US_EXPECTED = [51430657, 51408736, 51680983, 54408716, 59421665, 56318302, 59646290, 61174953, 61926981, 61864556]
XYZ_EXPECTED = [15670, 24680, 35256, 39174, 47935, 54197, 86528, 108241, 70769, 39841, 39429]
XYZ_BF = {
    "reported": [15822, 25107, 37246, 38798, 48309, 45066, 75462, 79123, 60378, 45229, 42607],
    "paid": [15977, 25159, 37851, 40525, 49425, 50773, 82612, 94345, 71190, 45641, 41046],
}
XYZ_RATE_CHANGES = dict(enumerate([0.02, 0.02, 0.02, 0.02, 0.05, 0.075, 0.15, 0.1, -0.2, -0.2], 1999))
XYZ_CAPE_COD = [0.746, 0.757, 0.767, 0.778, 0.789, 0.777, 0.747, 0.672, 0.565, 0.547, 0.708]
# fmt: on


def losses(name, measure):
    cells = pd.read_csv(DATA / f"{name}.csv")
    square = cells.assign(age=cells["Calendar Year"] - cells["Accident Year"]).pivot(
        index="Accident Year", columns="age", values=f"{measure.capitalize()} Claims"
    )
    premium = cells.groupby("Accident Year")["Earned Premium"].last()
    return rr.Triangle(
        square.to_numpy(float), rr.Triangle.from_array([[1]], first_origin=1998).periods, premium.to_numpy()
    )


def picks(name, measure):
    """Her average, typed to three decimals."""
    factors = rr.ChainLadder(**AVERAGES[name]).fit(losses(name, measure)).ldf_.round(3)
    return {"ldf": factors.to_dict(), "tail": TAILS[name, measure]}


def printed(name, measure, least=0.0):
    """Her factors to ultimate, as she rounds them before use."""
    cdf = np.maximum(CDF[name, measure], least)
    return rr.DevelopmentPattern(cdf[:-1] / cdf[1:], cdf[-1])


@pytest.mark.parametrize("case", CDF)
def test_development(case):
    X = losses(*case)
    assert rr.ChainLadder(**picks(*case)).fit(X).cdf_.round(3).tolist() == CDF[case]
    assert rr.ChainLadder(pattern=printed(*case)).fit(X).ultimate_.tolist() == pytest.approx(
        DEVELOPED[case], abs=0.5
    )


def test_expected_claims():
    found = rr.ExpectedLossRatio(US_RATIOS).fit(losses(US, "reported")).ultimate_
    assert found.tolist() == pytest.approx(US_EXPECTED, abs=0.5)


@pytest.mark.parametrize(("measure", "billions"), [("reported", [26, 71]), ("paid", [27, 73])])
def test_bornhuetter_ferguson_for_the_industry(measure, billions):
    ultimate = (
        rr.BornhuetterFerguson(US_RATIOS, pattern=printed(US, measure)).fit(losses(US, measure)).ultimate_
    )
    latest = [rr.ChainLadder().fit(losses(US, name)).latest_ for name in ("reported", "paid")]
    assert [round((ultimate - amounts).sum() / 1e6) for amounts in latest] == billions


@pytest.mark.parametrize("measure", XYZ_BF)
def test_bornhuetter_ferguson_for_xyz(measure):
    X = losses(XYZ, measure)
    # She lets no factor to ultimate fall below 1.
    cdf = rr.ChainLadder(**picks(XYZ, measure)).fit(X).cdf_.clip(lower=1).to_numpy()
    model = rr.BornhuetterFerguson(
        XYZ_EXPECTED / X.exposure, pattern=rr.DevelopmentPattern(cdf[:-1] / cdf[1:], cdf[-1])
    )
    assert model.fit(X).ultimate_.tolist() == pytest.approx(XYZ_BF[measure], abs=0.5)


def test_cape_cod_for_the_industry():
    X = losses(US, "reported")
    model = rr.CapeCod(1, pattern=printed(US, "reported")).fit(X)
    assert round(model.prior_.iloc[0] / X.exposure[0], 3) == 0.695
    assert [model.ultimate_.sum(), model.ibnr_.sum()] == pytest.approx([570_800_677, 27_319_090], abs=0.5)


def test_cape_cod_for_xyz():
    X, tort_reform = losses(XYZ, "reported"), dict.fromkeys(range(1998, 2006), 0.67) | {2006: 0.75}
    levels = {"rate_changes": XYZ_RATE_CHANGES, "policy_months": 0, "loss_level": tort_reform}
    model = rr.CapeCod(1, 0.0342, pattern=printed(XYZ, "reported", least=1.0), **levels).fit(X)
    # She rounds each level factor, and each ratio, to three decimals.
    assert (model.prior_ / X.exposure).tolist() == pytest.approx(XYZ_CAPE_COD, abs=1e-3)
    assert model.ultimate_.sum() == pytest.approx(504_300, rel=1e-4)

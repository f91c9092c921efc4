"""Every one-year method on the triangle of Merz and Wüthrich (2008), which comes with chainladder."""

import warnings

import chainladder as cl

import rereserve as rr

N_SIMS = 200_000
BOOTSTRAPS = [
    ("mack", "development"),
    ("odp", "development"),
    ("odp", "constant"),
    ("trapezoid", "development"),
    ("trapezoid", "constant"),
    ("bayes", "development"),
]


def main() -> None:
    warnings.simplefilter("ignore", rr.ReserveWarning)
    X = rr.Triangle.from_array(cl.load_sample("mw2008").values[0, 0], first_origin=2001)
    model = rr.ChainLadder()
    print(
        "| Method | One-year rMSEP | Mean CDR | 99.5% less mean | rMSEP to ultimate |\n|---|--:|--:|--:|--:|"
    )
    year, whole = rr.one_year_error(model, X).rmsep, rr.prediction_error(model, X).rmsep
    print(f"| Closed form | {year:,.0f} | | | {whole:,.0f} |")
    for kind, scale in BOOTSTRAPS:
        risk = rr.measure_risk(model, X, rr.RiskOptions(n_sims=N_SIMS, kind=kind, scale=scale))
        name = kind + ", constant scale" * (scale == "constant")
        name += f", R-hat {risk.r_hat:.3f}" if risk.r_hat else ""
        figures = risk.one_year_rmsep, risk.run_off[0].mean, risk.one_year_capital, risk.rmsep
        print(f"| {name} |", *(f"{int(round(figure, -2)):,} |" for figure in figures))


if __name__ == "__main__":
    main()

"""Plain meanings of the terms that a first page may use, in its own sentences or in a warning."""

import re

_MEANINGS = {
    "Ultimate": "what the claims will have cost once all are settled",
    "Case reserves": "the claims handlers' estimates for open claims",
    "IBNR": "incurred but not reported: claims not yet known, and changes in known ones",
    "Origin": "the period to which claims belong, such as an accident year",
    "Earned": "belonging to the time up to the valuation",
    "View": "an estimate from one kind of data",
    "Chain ladder": "a method that grows losses as earlier periods' grew",
    "Cape Cod": "a method that also leans on premium and a loss ratio from the data",
    "Bornhuetter-Ferguson": "a method that leans on an assumed (a-priori) loss ratio",
    "Benktander": "a method between the chain ladder and one with an assumed loss ratio",
    "Additive": "a method that adds a share of premium at each age",
    "Backtest": "a trial of a model on past periods",
    "Candidate": "a model that was tried",
    "Score": "how far a model missed on past periods",
    "Tied": "too close to the best in that trial to tell apart",
    "Consensus": "the model nearest the average of those that tested well",
    "Baseline": "a standard method with fixed settings",
    "Diagonal": "one period's new experience",
    "Link ratio": "or factor, the growth of losses from one age to the next",
    "Tail": "growth beyond the oldest age in the data",
    "Bootstrap": "a simulation that reshuffles past variation; each outcome is a draw",
    "rMSEP": "the typical error of a reserve",
    "AvE": "actual less expected",
    "CDR": "the change in the ultimate over one period; “matched” compares it at the same age",
}
#: What gives a term away in a text, where that is not just its name.
_SIGNS = {
    "Case reserves": "case reserve",
    "View": r"\bviews?\b",
    "Chain ladder": "chain ladder|Plain CL",
    "Cape Cod": "Cape Cod|GCC",
    "Bornhuetter-Ferguson": "Bornhuetter|a-priori",
    "Score": r"\bscore",
    "Link ratio": r"link ratio|\bfactors?\b",
    "Bootstrap": r"bootstrap|\bdraws\b",
    **{word: rf"\b{word}\b" for word in ("Earned", "Tied", "Tail", "AvE", "CDR")},
}


def terms_in(text: str) -> list[tuple[str, str]]:
    """Return the terms that ``text`` uses, with their meanings.

    >>> [term for term, _ in terms_in("Three are tied on matched CDR.")]
    ['Tied', 'CDR']
    """
    used = (term for term in _MEANINGS if re.search(_SIGNS.get(term, term), text, re.IGNORECASE))
    return [(term, _MEANINGS[term]) for term in used]

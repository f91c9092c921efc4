"""Plain meanings of the terms that a first page may use, in its own sentences or in a warning."""

import re

#: A term, what gives it away in a text, and its meaning.
_TERMS = (
    ("Ultimate", "ultimate", "what the claims will have cost once all are settled"),
    ("Case reserves", "case reserve", "the claims handlers' estimates for open claims"),
    ("IBNR", "IBNR", "incurred but not reported: claims not yet known, and changes in known ones"),
    ("Origin", "origin", "the period to which claims belong, such as an accident year"),
    ("View", r"\bviews?\b", "an estimate from one kind of data"),
    ("Chain ladder", r"chain ladder|Plain CL", "a method that grows losses as earlier periods' grew"),
    ("Cape Cod", r"Cape Cod|GCC", "a method that also leans on premium and a loss ratio from the data"),
    (
        "Bornhuetter-Ferguson",
        "Bornhuetter|a-priori",
        "a method that leans on an assumed (a-priori) loss ratio",
    ),
    ("Benktander", "Benktander", "a method between the chain ladder and one with an assumed loss ratio"),
    ("Additive", "additive", "a method that adds a share of premium at each age"),
    ("Backtest", "backtest", "a trial of a model on past periods"),
    ("Candidate", "candidate", "a model that was tried"),
    ("Score", r"\bscore", "how far a model missed on past periods"),
    ("Tied", r"\btied\b", "too close to the best in that trial to tell apart"),
    ("Consensus", "consensus", "the model nearest the average of those that tested well"),
    ("Baseline", "baseline", "a standard method with fixed settings"),
    ("Diagonal", "diagonal", "one period's new experience"),
    ("Link ratio", r"link ratio|\bfactors?\b", "or factor, the growth of losses from one age to the next"),
    ("Tail", r"\btail\b", "growth beyond the oldest age in the data"),
    (
        "Bootstrap",
        r"bootstrap|\bdraws\b",
        "a simulation that reshuffles past variation; each outcome is a draw",
    ),
    ("rMSEP", "rMSEP", "the typical error of a reserve"),
    ("AvE", r"\bAvE\b", "actual less expected"),
    ("CDR", r"\bCDR\b", "the change in the ultimate over one period; “matched” compares it at the same age"),
)


def terms_in(text: str) -> list[tuple[str, str]]:
    """Return the terms that ``text`` uses, with their meanings.

    >>> [term for term, _ in terms_in("Three are tied on matched CDR.")]
    ['Tied', 'CDR']
    """
    return [(term, meaning) for term, sign, meaning in _TERMS if re.search(sign, text, re.IGNORECASE)]

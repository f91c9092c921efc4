"""The names that actuaries give their columns."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

from rereserve.errors import DataError, choices
from rereserve.reading.tables.table import RawColumn, RawTable, as_text
from rereserve.triangle.labels import folded

_UNIT = r"(?:in)?(?:half ?years?|years?|yrs?|quarters?|qtrs?|months?|mths?|periods?|date|dt)"
_NOT_AN_AMOUNT = (
    r"(?!.*(?:ratio(?!n)|percent|pct|(?<!to)date|year|quarter|month|period|type|code|status|name|currency|ultimate|"
    r"(?:(?<!pa)id|no|nr|number|ref)$))"
)
_PAYMENT = r"(?:payment|paid|pay|transaction|trans|txn|booking|posting|accounting|movement)"
_IN_PERIOD = r"(?:claims)?(?:paid|payments?)(?:in|during)(?:the)?(?:year|quarter|month|period)"
_PATTERNS = {
    "origin": (
        rf"(?:accident|acc|underwriting|uw|policy|origin|occurrence|loss|incident|injury|treaty|claim|exposure){_UNIT}+|"
        rf"origin|cohort|a[yq]|uw?y|uwq|py|yoa|{_UNIT}of(?:account|loss|accident|origin|occurrence)|"
        r"(?:anfall|schaden|zeichnungs)jahr|(?:annee|exercice)?(?:de)?survenance"
    ),
    "vague origin": rf"(?:report|reporting|notification|fiscal|financial)?{_UNIT}|jahr|annee|fy",
    "development": (
        rf"(?:development|developement|devel|devt?|delay|lag|age|maturity|duration)(?:lag|age|index)?(?:{_UNIT})?|"
        rf"d[yqm]|months|{_UNIT}of(?:dev|development|maturity)|(?:abwicklungs|entwicklungs)jahr|developpement"
    ),
    "vague development": r"period|year|date",
    "valuation": (
        rf"(?:valuation|evaluation|eval|val|calendar|cal|asof|asat)(?:{_UNIT})?|cy|"
        rf"(?!{_IN_PERIOD}){_PAYMENT}{_UNIT}|{_UNIT}(?:of)?{_PAYMENT}"
    ),
    "payment date": rf"{_PAYMENT}(?:date|dt)|date(?:of)?{_PAYMENT}",
    "payment": rf"(?!{_IN_PERIOD}){_PAYMENT}{_UNIT}|{_UNIT}(?:of)?{_PAYMENT}",
    "exposure": (
        rf"{_NOT_AN_AMOUNT}(?!.*(?:unearned|tax))"
        r"(?:.*(?:prem|exposure|payroll|pramie).*|[gn]?[ew]p|earned|gnpi|primes?(?:acquises?)?)"
    ),
    "loss": (
        rf"{_NOT_AN_AMOUNT}(?!.*(?:prem|exposure|(?<!ac)(?<!dis)count(?!r))|(?:number|no|nr)of)"
        r"(?:.*(?:paid|incur|reported).*|(?!.*(?:reserve|outstanding|ibnr))"
        rf".*(?:loss|claim|amount|payment|cumulative|incremental).*|values?)|{_IN_PERIOD}"
    ),
    "summary": (
        r"(?:grand|sub|row)?(?:totals?|sum)|all|latest.*|ult(?:imate)?.*|ibnr|reserves?|summe|gesamt|"
        r"incurrentyear|sumofyears|yearend"
    ),
    "stamp": (
        rf"(?:data|valued|evaluated)?(?:valuation|evaluation|eval|val|asof|asat|cutoff|closing|reporting)(?:{_UNIT})?|"
        r"(?:balance(?:sheet)?|snapshot|extract|data|reference)date|valuedat|stichtag"
    ),
    "bulk": r"(?!.*(?:count|number|ratio|excl|incl|incur|ult))(?:.*ibnr.*|.*ibner.*|bulk(?:and|loss|res|amount|$).*)",
    "currency": r".*(?:currency|ccy).*|curr?|wahrung|devise|moneda|divisa|valuta",
}
_MEASURE_WORDS = {
    "paid": r"(?<!un)(?<!pre)paid|(?<!medical)(?<!re)payment(?!protect|date|year|quarter|month|period)",
    "reported": r"incur|reported",
    "case": r"case(?!incur|reported)|outstanding|^os(?:lr)?$|^reserves?$|rbns",
    "other": r"ibnr|(?:not|un)reported|unpaid|ultimate|(?<!ac)(?<!dis)count(?!r)|number|ratio(?!n)|prem",
}
_ROLES = {role: re.compile(pattern) for role, pattern in _PATTERNS.items()}


def key(name: object) -> str:
    """Return a name without its case, accents, spaces and punctuation."""
    return re.sub(r"[\W_]", "", folded(as_text(name)[:200])).lower()


def is_named(name: object, *roles: str) -> bool:
    """Return whether this is a usual name for any of the roles. Units in brackets are ignored.

    >>> is_named("Accident Year", "origin"), is_named("Paid (£000)", "loss"), is_named("Loss ratio", "loss")
    (True, True, False)
    """
    text = key(re.sub(r"[(\[].*", "", name[:200])) if isinstance(name, str) else ""
    return any(_ROLES[role].fullmatch(text) for role in roles)


def says_incremental(text: str) -> bool:
    """Return whether a name or a caption calls the amounts incremental."""
    words = rf"increment|^incr|incr$|noncum|{_IN_PERIOD}"
    return bool(re.search(words, key(text))) and not says_cumulative(text)


def says_cumulative(text: str) -> bool:
    """Return whether a name or a caption calls the amounts cumulative."""
    return bool(re.search(r"(?<!non)(?<!do)cum|todate|^itd|itd$", key(text)))


def says_paid(text: str) -> bool:
    """Return whether a name or a caption calls the amounts payments, and does not say that they are cumulative."""
    return bool(re.search(r"(?<!un)paid|payments?", key(text))) and not says_cumulative(text)


def measure_named(names: Sequence[str]) -> str | None:
    """Return "paid", "reported" or "case" if the first name that speaks of a measure says just that.

    >>> [measure_named([name]) for name in ("CumPaidLoss", "Case incurred", "Outstanding", "Paid + case", "Loss")]
    ['paid', 'reported', 'case', None, None]
    """
    said = next(filter(None, map(_measures_in, names)), frozenset[str]())
    return next(iter(said)) if len(said) == 1 and said != {"other"} else None


def is_measure(value: object) -> bool:
    """Return whether a cell names a measure and nothing else, unlike a line called Paid family leave."""
    words = r"(?:cum|cumulative|gross|net|case)*(?:loss(?:es)?|claims?)?(?:paid|incurred|reported)"
    return bool(re.fullmatch(rf"{words}(?:loss(?:es)?|claims?|amounts?)?", key(value)))


def both_measures(names: Iterable[object]) -> str:
    """Return the end of a remedy, if these names have paid losses and reported losses or case reserves."""
    found = {measure_named([as_text(name)]) for name in names}
    other = next((measure for measure in ("reported", "case") if measure in found), None)
    return f", or read both measures with --paid and --{other}" if "paid" in found and other else ""


def words_of(text: str) -> list[str]:
    """Return a name's words in lower case.

    >>> words_of("GrossPaid_loss (net)")
    ['gross', 'paid', 'loss', 'net']
    """
    return re.findall(r"[a-z]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:200])).lower())


def has_words(text: str, name: str) -> bool:
    """Return whether a title has all the words of a name."""
    words, wanted = (set(map(key, re.findall(r"\w+", own))) for own in (text, name))
    return wanted <= words


@lru_cache(maxsize=256)
def _measures_in(name: str) -> frozenset[str]:
    # In "amounts reported in euros" the word names no measure.
    text = key(re.sub(r"(?i)\bas reported\b|\breported (?:in|to|by|on|under)\b", "", name[:200]))
    return frozenset(measure for measure, words in _MEASURE_WORDS.items() if re.search(words, text))


def says_annual(text: str) -> bool:
    """Return whether a name calls the amounts those of a whole year."""
    return bool(re.search(r"(?<!semi)annual|(?<!half)yearly|perannum|peryear|jahres", key(text)))


def says_earned(text: str) -> bool:
    """Return whether a name calls a premium earned, and not that which will be.

    >>> [says_earned(name) for name in ("EarnedPremNet", "GEP", "Ultimate earned premium", "Written premium")]
    [True, True, False, False]
    """
    earned = re.search(r"(?<!un)earn|verdient|acquise", key(text)) or {"ep", "gep", "nep"} & set(
        words_of(text)
    )
    return bool(earned) and not says_whole(text)


def says_whole(text: str) -> bool:
    """Return whether a name calls a premium written, ultimate or that of a whole year."""
    whole = re.search(r"written|ultimate|whole|fullyear|gebucht|emise", key(text))
    return bool(whole or {"wp", "gwp", "nwp", "ult", "epi"} & set(words_of(text))) or says_annual(text)


def is_whole_premium(text: str) -> bool:
    """Return whether a name is that of such a premium. Alone, an "Ultimate premium" is not taken as exposure."""
    return says_whole(text) and is_named(re.sub("(?i)ultimate|year", "", text), "exposure")


def says_underwriting(origin: Sequence[str], titles: Sequence[str]) -> bool:
    """Return whether the origins are underwriting periods, by their own names or else by the table's titles.

    >>> says_underwriting(["UWY"], []), says_underwriting(["Year"], ["Paid by year of account"])
    (True, True)
    >>> says_underwriting(["AY"], ["Policy year 2020 on"]), says_underwriting(["Year"], ["Policy count"])
    (False, False)
    """
    basis = "underwriting|under writing|uw|u w|policy|pol|treaty|contract|inception"
    unit = "years?|yrs?|quarters?|qtrs?|months?|periods?|basis"
    period = rf"\b(?:(?:{basis}) ?(?:{unit})|uw[yq]|yoa|years? of account)\b"
    named = rf"{period}|\b(?:{basis}|uy|py|yearofaccount)\b|zeichnung|souscription"
    for text, pattern in (*((text, named) for text in origin), *((text, period) for text in titles)):
        words = " ".join(words_of(text))
        if re.search(
            r"\b(?:accident|acc|occurrence|loss|report) ?(?:year|yr|quarter|qtr|month|date)|\ba[yq]\b", words
        ):
            return False
        if re.search(pattern, words):
            return True
    return False


def months_named(text: str) -> int:
    """Return the length in months of the period that a name mentions, or 0."""
    words = {"half": 6, "quarter|qtr|^[ad]q$": 3, "month|mth": 1, "year|yr": 12}
    return next((months for word, months in words.items() if re.search(word, key(text))), 0)


def matching(name: str, names: Sequence[str]) -> list[int]:
    """Return the positions of a name that the user gave: exact matches, or else those in another spelling."""
    exact = [n for n, other in enumerate(names) if other == name]
    return exact or [n for n, other in enumerate(names) if key(other) and key(other) == key(name)]


def column_called(table: RawTable, name: str, flag: str) -> RawColumn:
    """Return the column that the user named."""
    found = matching(name, table.names)
    if len(found) > 1:
        raise DataError(
            f"{table.name} has {len(found)} columns called {name!r} ({flag}). Rename all but one."
        )
    if not found:
        remedy = choices(name, filter(None, table.names))
        raise DataError(f"{table.name} has no column {name!r} ({flag}). {remedy}")
    return table.columns[found[0]]


def only(table: RawTable, found: Sequence[RawColumn], what: str, flag: str) -> RawColumn:
    """Return the one column found, refusing none or several."""
    if len(found) > 1:
        names = ", ".join(column.title for column in found)
        raise DataError(
            f"Several columns of {table.name} could hold the {what}: {names}. Pick one with {flag}."
        )
    if not found:
        names = ", ".join([repr(name) for name in table.names if name][:30]) or "not named"
        headless = not any(re.search(r"[^\W\d]", name) for name in table.names)
        raise DataError(
            f"No column of {table.name} is recognised as the {what}. Name it with {flag}. The columns are "
            f"{names}.{' If the header row is missing, add one.' if headless else ''}"
        )
    return found[0]

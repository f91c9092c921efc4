"""Numbers and users' text as the report, the plots and the workbook show them."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

MISSING = "–"
# Control characters, halves of surrogate pairs, non-characters, and the marks that reverse the text after them.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_MOST_DECIMALS, _MOST_DIGITS = 9, 15


def printable(text: str) -> str:
    """Replace the characters that a page or a workbook cannot show.

    >>> printable("a" + chr(0) + "b")
    'a�b'
    """
    return _UNPRINTABLE.sub("\ufffd", text.replace("\r\n", "\n"))


def shorten(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def is_known(value: Any) -> bool:
    return value is not None and math.isfinite(value)


@dataclass(frozen=True)
class Digits:
    """Writes numbers with a fixed count of decimals, so that a column lines up.

    >>> Digits.suiting([0.3, 0.02])(0.3), Digits.suiting(16720.3)(-3333.1), Digits(0)(None)
    ('0.3000', '−3,333', '–')
    """

    decimals: int

    @classmethod
    def suiting(cls, values: ArrayLike, significant: int = 4) -> "Digits":
        """Give the largest of ``values`` at least ``significant`` digits."""
        sizes = np.abs(np.asarray(values, dtype=np.float64))
        largest = float(sizes[np.isfinite(sizes)].max(initial=0.0))
        return cls(max(0, significant - 1 - math.floor(math.log10(largest))) if largest else 0)

    def __call__(self, value: Any) -> str:
        if not is_known(value):
            return MISSING
        if abs(value) >= 10**_MOST_DIGITS or self.decimals > _MOST_DECIMALS:
            return f"{value:z.4g}".replace("-", "−")
        return f"{value:z,.{self.decimals}f}".replace("-", "−")

    def signed(self, value: Any) -> str:
        """Write a change, with a plus sign unless it shows as zero."""
        text = self(value)
        return f"+{text}" if is_known(value) and value > 0 and text != self(0.0) else text

    @property
    def excel(self) -> str:
        """The same as a number format of Excel."""
        if self.decimals > _MOST_DECIMALS:
            return "0.000E+00"
        return f"#,##0.{'0' * self.decimals}".rstrip(".")


count = Digits(0)


def percent(share: Any, decimals: int = 1) -> str:
    return f"{Digits(decimals)(100 * share)}%" if is_known(share) else MISSING


def level(probability: float) -> str:
    """Write a confidence level with the digits that it has.

    >>> level(0.75), level(0.995)
    ('75%', '99.5%')
    """
    return f"{100 * probability:.10g}%"


def setting(name: str, value: Any) -> str:
    """Write a parameter's value, as a record keeps it in its summary or its table of candidates.

    >>> setting("n_periods", float("nan")), setting("tail", {"exponential": 2}), setting("decay", 0.75)
    ('all', 'exponential: 2', '0.75')
    """
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "all" if name == "n_periods" else "not set"
    if isinstance(value, dict) and list(value) == ["cape_cod"]:
        return f"{value['cape_cod']:g} × the Cape Cod's"
    if isinstance(value, dict):
        return ", ".join(f"{key}: {setting(name, item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return f"[{', '.join(setting(name, item) for item in value)}]"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.6g}"
    return re.sub(r'["{}]', "", str(value)).replace("null", setting(name, None))

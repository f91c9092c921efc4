"""The options that say how to read a file."""

import datetime
import numbers
import os
import re
from dataclasses import dataclass, field, fields
from typing import Any, cast

from rereserve.errors import SettingError, choices
from rereserve.triangle.labels import GRAINS

LAYOUTS = ("long", "wide", "transactions")
DEVELOPMENT_UNITS = ("count-from-0", "count-from-1", "months", "valuation")
#: The options that each name a measure, and the endings by which such a name is known to be a path.
ROLES = ("paid", "reported", "case")
_PATH = re.compile(r".\.(?:csv|tsv|txt|gz|xls[xm]?|ods|parquet)$", re.IGNORECASE)


def _option(text: str, kind: type = str, valid: tuple[object, ...] = ()) -> Any:
    return field(default=None, metadata={"help": text, "type": kind, "choices": valid})


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a triangle. An option left at None is worked out from the data.

    Each field's metadata holds its ``help``, its ``type`` (str, int or bool) and its ``choices``, if any.

    >>> ReadOptions.of(as_of=1997, loss="paid").given()
    {'as_of': '1997', 'loss': 'paid'}
    """

    as_of: str | None = _option("Valuation to cut at, such as 1997, 2014Q4 or 2014-06-30.")
    origin: str | None = _option("Column that holds the origin period or accident date.")
    development: str | None = _option("Column that holds the development period, age or valuation date.")
    loss: str | None = _option("Column that holds the losses.")
    paid: str | None = _option("Column, sheet, table or file that holds the paid losses.")
    reported: str | None = _option("Column, sheet, table or file that holds the reported (incurred) losses.")
    case: str | None = _option(
        "Column, sheet, table or file that holds the case reserves, in place of --reported."
    )
    exposure: str | None = _option(
        "Column or sheet that holds the premium or other exposure; 'none' for none."
    )
    exposure_file: str | None = _option("Second file that holds the exposure by origin.")
    premium: str | None = _option(
        "Whether an incomplete origin's premium is that of the whole origin or is earned to date.",
        valid=("whole", "earned"),
    )
    earned_premium: str | None = _option(
        "Column that holds the premium earned to date, beside the whole premium."
    )
    origin_basis: str | None = _option(
        "Whether an origin holds the accidents or the policies of its period.",
        valid=("accident", "underwriting"),
    )
    incremental: bool | None = _option("The amounts are those of each period, not cumulative.", bool)
    sheet: str | None = _option("Sheet of the workbook that holds the losses.")
    segment: str | None = _option("Segment to read, such as line=motor,region=north, or a table's title.")
    add_up: str | None = _option(
        "Columns whose segments or claims are added into one triangle, such as line."
    )
    layout: str | None = _option("A row per cell, a row per origin, or rows to be summed.", valid=LAYOUTS)
    development_unit: str | None = _option("What the development values are.", valid=DEVELOPMENT_UNITS)
    origin_length: str | None = _option("Length of origins that are only numbered.", valid=tuple(GRAINS))
    grain: str | None = _option("Length of the periods to sum the data into.", valid=tuple(GRAINS))
    year_end: int | None = _option("Month in which the financial year ends, 1 to 12.", int, (*range(1, 13),))
    decimal: str | None = _option("Decimal mark of the amounts.", valid=(".", ","))
    date_order: str | None = _option(
        "Whether 01/02/2010 has the day or the month first.", valid=("dmy", "mdy")
    )
    encoding: str | None = _option("Encoding of a text file, such as cp1252.")

    # What only the reader sets, and so is no field: which of ``ROLES`` is being read.
    role = cast(str | None, None)

    def __post_init__(self) -> None:
        for option in fields(ReadOptions):
            if (value := getattr(self, option.name)) is None:
                continue
            kind, valid = option.metadata["type"], option.metadata["choices"]
            value = _plain(value, kind)
            name = f"{option.name} (--{option.name.replace('_', '-')})"
            if type(value) is not kind:
                wanted = {str: "text", int: "a whole number", bool: "True or False"}[kind]
                raise SettingError(f"{name} must be {wanted}, not {value!r}.")
            if valid and value not in valid:
                raise SettingError(f"{name} cannot be {value!r}. {choices(value, valid)}")
            object.__setattr__(self, option.name, value)
        named = [f"{role} (--{role})" for role in self.measures()]
        if named and self.loss is not None:
            raise SettingError(f"loss (--loss) and {named[0]} both name the losses. Leave out --loss.")
        if self.reported is not None and self.case is not None:
            raise SettingError(
                "Reported losses are paid plus case reserves. Give --reported or --case, not both."
            )
        if self.earned_premium is not None and self.no_exposure:
            raise SettingError(
                "--exposure none and --earned-premium contradict each other. Give one of them."
            )
        for role in (role for role, name in self.measures().items() if not name.strip()):
            raise SettingError(
                f"{role} (--{role}) must name a column, a sheet, a table or a file, but is empty."
            )

    @classmethod
    def of(cls, **options: Any) -> "ReadOptions":
        """Return the options, refusing a name that is not one."""
        names = [option.name for option in fields(cls)]
        for name in options:
            if name not in names:
                raise SettingError(f"{name!r} is not a reading option. {choices(name, names)}")
        return cls(**options)

    @property
    def no_exposure(self) -> bool:
        """Whether any exposure in the data is to be left out."""
        return (self.exposure or "").lower() == "none"

    @property
    def loss_flag(self) -> str:
        """The flag that names the losses being read."""
        return f"--{self.role or 'loss'}"

    def measures(self) -> dict[str, str]:
        """Return those of ``paid``, ``reported`` and ``case`` that are set."""
        return {role: name for role in ROLES if (name := getattr(self, role)) is not None}

    def measure_files(self) -> dict[str, str]:
        """Return those that hold a path, which is told by its ending alone.

        >>> ReadOptions(paid="Paid", reported="q4/incurred.csv").measure_files()
        {'reported': 'q4/incurred.csv'}
        """
        return {role: name for role, name in self.measures().items() if _PATH.search(name)}

    def given(self) -> dict[str, str | int | bool]:
        """Return the options that are set, as plain JSON values."""
        values = {option.name: getattr(self, option.name) for option in fields(ReadOptions)}
        return {name: value for name, value in values.items() if value is not None}


@dataclass(frozen=True, kw_only=True)
class _InnerOptions(ReadOptions):
    """The options, with what only the reader sets."""

    role: str | None = None


def for_role(options: ReadOptions, role: str, name: str | None) -> ReadOptions:
    """Return the options that read one of ``ROLES`` by this name. Case reserves are never increments."""
    levels = {"incremental": False} if role == "case" else {}
    return _InnerOptions(**{**vars(options), **dict.fromkeys(ROLES), **levels, "loss": name, "role": role})


def _plain(value: Any, kind: type) -> object:
    """Return NumPy scalars, paths, dates and pandas periods as the JSON type that the option has."""
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if getattr(value, "shape", None) == ():
        value = value.item()
    if kind is str and not isinstance(value, bool):
        if isinstance(value, numbers.Real) or hasattr(value, "freqstr"):
            return str(value)
        if isinstance(value, str):
            return str.__str__(value)
    return value

import re
from dataclasses import fields
from pathlib import Path

import pytest

from rereserve.reading.options import ReadOptions

PAGE = (Path(__file__).parents[2] / "docs" / "input.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "example", re.findall(r"```csv\n(.*?)```", PAGE, re.DOTALL), ids=lambda text: text[:20]
)
def test_every_layout_shown_is_the_same_triangle(read, example):
    options = {"layout": "transactions", "grain": "year", "as_of": 2023} if "Payment date" in example else {}
    options |= {"grain": "year"} if "Paid to date" in example else {}
    cells = read(example, **options).to_frame()[["origin", "development", "loss"]]
    assert cells.to_numpy().tolist() == [[2022, 1, 100], [2022, 2, 150], [2023, 1, 110]]


def test_every_option_is_documented():
    assert [
        option.name for option in fields(ReadOptions) if f"`--{option.name.replace('_', '-')}`" not in PAGE
    ] == []

import pytest

from rereserve.errors import DataError
from rereserve.reading.reader import read_triangle


@pytest.fixture
def write(tmp_path):
    """Save text as a file. A slash between spaces starts a new line."""

    def write(text, name="data.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(text.replace(" / ", "\n").encode(encoding))
        return path

    return write


@pytest.fixture
def read(write):
    return lambda text, **options: read_triangle(write(text), **options)


@pytest.fixture
def refusal(read):
    """The message with which some text is refused."""

    def refusal(text, **options):
        with pytest.raises(DataError) as caught:
            read(text, **options)
        return str(caught.value)

    return refusal


@pytest.fixture
def small():
    """The triangle that most tests write out in one way or another."""
    from rereserve.triangle.periods import Periods
    from rereserve.triangle.triangle import Triangle

    cells = [[100, 150, 160], [110, 170, None], [120, None, None]]
    return Triangle(cells, Periods.starting(2021), [200, 220, 240])

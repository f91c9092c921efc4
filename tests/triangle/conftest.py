from tests.reading.conftest import read as read
from tests.reading.conftest import small as small
from tests.reading.conftest import write as write

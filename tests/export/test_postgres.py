"""`.ci/run` fails if this is skipped, so the SQL tests always have their server."""

import pytest
from sql_helpers import DATABASES, connect


@pytest.mark.skipif("postgres" not in DATABASES, reason="SKIB_POSTGRES is not set")
def test_the_server_is_a_real_postgres():
    with connect("postgres") as database:
        (version,) = database.execute("SELECT version()").fetchone()
    assert version.startswith("PostgreSQL")

"""A PostgreSQL connection, and its errors told apart: ours to mend, or worth another try."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from boltzdiv_errors import BoltzdivError, InputError, TransientError
from boltzdiv_flows.scenario.addresses import secrets_of

if TYPE_CHECKING:
    import psycopg

# A lost connection, a deadlock, too many clients, a lock that is held, a server that is stopping.
PASSING_STATES = ("08", "40", "53300", "55P03", "57P")
# libpq gives no code for a failure to connect, only words.
PASSING_WORDS = re.compile(
    r"refused|timeout|timed out|closed the connection|reset by peer|unreachable|No route"
    r"|starting up|shutting down|recovery mode|too many|slots are reserved|Temporary failure"
)
DEFAULTS = {"application_name": "boltzdiv", "keepalives_idle": "60"}


def require_postgres(key: str) -> None:
    try:
        import psycopg  # noqa: F401
    except ImportError:
        raise InputError(
            f"{key} needs the extra boltzdiv[postgres]. Install it with: pip install 'boltzdiv[postgres]'"
        ) from None


@contextmanager
def connected(url: str, key: str) -> Iterator["psycopg.Connection[Any]"]:
    """In autocommit mode, with text that means the same whatever the server's settings."""
    require_postgres(key)
    import psycopg
    from psycopg.conninfo import conninfo_to_dict

    place = f"{key} = {url!r}"
    try:
        timeout = {"connect_timeout": os.environ.get("PGCONNECT_TIMEOUT", "20")}
        options: Any = DEFAULTS | timeout | conninfo_to_dict(url) | secrets_of(url)
        server = psycopg.connect(autocommit=True, **options | {"client_encoding": "UTF8"})
    except psycopg.Error as error:
        words = _words(error)
        if PASSING_WORDS.search(words) and "password" not in words:
            raise TransientError(
                f"{place}: {words}. Check that the server is up, and try again."
            ) from None
        raise InputError(
            f"{place}: {words}. Check the host, the database and the user, and the password in "
            "PGPASSWORD or ~/.pgpass."
        ) from None
    try:
        server.execute("SET DateStyle = ISO; SET TimeZone = UTC; SET extra_float_digits = 3")
        yield server
    except psycopg.Error as error:
        state, text = error.sqlstate or "", f"{place}: {_words(error)}."
        if server.broken or state.startswith(PASSING_STATES):
            raise TransientError(f"{text} Nothing was changed there; try again.") from None
        if isinstance(error, psycopg.OperationalError):
            raise BoltzdivError(f"{text} Nothing was changed there; see to the server.") from None
        raise InputError(f"{text} Correct the scenario, or the user's rights.") from None
    finally:
        server.close()


def _words(error: "psycopg.Error") -> str:
    """Without the detail, which may quote a row."""
    text = error.diag.message_primary or str(error).strip().split("\n")[0]
    return text.removeprefix("connection failed: ").rstrip(".")

"""Connect to PostgreSQL, and classify its errors as transient or as the user's to fix."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from boltzdiv_errors import BoltzdivError, InputError, TransientError
from boltzdiv_flows.scenario.addresses import secrets_of

if TYPE_CHECKING:
    import psycopg

# A lost connection, a deadlock, too many clients, a lock that is held, and a server that is stopping.
TRANSIENT_SQLSTATES = ("08", "40", "53300", "55P03", "57P")
# libpq gives no SQLSTATE when it fails to connect, so those errors are recognised by their text.
TRANSIENT_MESSAGES = re.compile(
    r"refused|timeout|timed out|closed the connection|reset by peer|unreachable|No route"
    r"|starting up|shutting down|recovery mode|too many|slots are reserved|Temporary failure"
)
DEFAULT_OPTIONS = {"application_name": "boltzdiv", "keepalives_idle": "60"}


@contextmanager
def connect_postgres(url: str, key: str) -> Iterator["psycopg.Connection[Any]"]:
    """Connect in autocommit mode. `key` is the scenario key that gave the URL, for error messages."""
    try:
        import psycopg
        from psycopg.conninfo import conninfo_to_dict
    except ImportError:
        raise InputError(
            f"{key} needs the extra boltzdiv[postgres]. Install it with: pip install 'boltzdiv[postgres]'"
        ) from None
    place = f"{key} = {url!r}"
    try:
        timeout = {"connect_timeout": os.environ.get("PGCONNECT_TIMEOUT", "20")}
        options: Any = DEFAULT_OPTIONS | timeout | conninfo_to_dict(url) | secrets_of(url)
        server = psycopg.connect(autocommit=True, **options | {"client_encoding": "UTF8"})
    except psycopg.Error as error:
        message = _primary_message(error)
        if TRANSIENT_MESSAGES.search(message) and "password" not in message:
            raise TransientError(
                f"{place}: {message}. Check that the server is up, and try again."
            ) from None
        raise InputError(
            f"{place}: {message}. Check the host, the database and the user, and the password in "
            "PGPASSWORD or ~/.pgpass."
        ) from None
    try:
        # Values are copied as text, whose form must not depend on the server's settings.
        server.execute("SET DateStyle = ISO; SET TimeZone = UTC; SET extra_float_digits = 3")
        yield server
    except psycopg.Error as error:
        text = f"{place}: {_primary_message(error)}."
        if server.broken or (error.sqlstate or "").startswith(TRANSIENT_SQLSTATES):
            raise TransientError(f"{text} The database is unchanged; try again.") from None
        if isinstance(error, psycopg.OperationalError):
            raise BoltzdivError(f"{text} The database is unchanged. Check the server.") from None
        raise InputError(f"{text} Correct the scenario, or the user's privileges.") from None
    finally:
        server.close()


def _primary_message(error: "psycopg.Error") -> str:
    """Return the message without its DETAIL line, which may quote a row."""
    text = error.diag.message_primary or str(error).strip().split("\n")[0]
    return text.removeprefix("connection failed: ").rstrip(".")

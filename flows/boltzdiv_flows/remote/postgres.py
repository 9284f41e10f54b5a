"""Connect to PostgreSQL, and classify its errors as transient or as the user's to fix.

A pooler such as pgbouncer may give each transaction another session, which other clients use next.
So no setting, lock or prepared statement may outlast its transaction.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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
    r"|accepting connections|no more connections|login has been failing|cannot connect to server"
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
        options["client_encoding"] = "UTF8"
        server = psycopg.connect(autocommit=True, prepare_threshold=None, **options)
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
        yield server
    except psycopg.Error as error:
        text = f"{place}: {_primary_message(error)}."
        if isinstance(error, psycopg.errors.LockNotAvailable):
            text += " Another session holds a lock: end that session, or raise --lock-timeout."
        if server.broken or (error.sqlstate or "").startswith(TRANSIENT_SQLSTATES):
            raise TransientError(f"{text} The database is unchanged; try again.") from None
        if isinstance(error, psycopg.OperationalError):
            raise BoltzdivError(f"{text} The database is unchanged. Check the server.") from None
        raise InputError(f"{text} Correct the scenario, or the user's privileges.") from None
    finally:
        if server.info.transaction_status == psycopg.pq.TransactionStatus.ACTIVE:
            with suppress(psycopg.Error):  # closing alone would leave the statement running
                server.cancel_safe(timeout=5)
        server.close()


def _primary_message(error: "psycopg.Error") -> str:
    """Return the message without its DETAIL line, which may quote a row."""
    text = error.diag.message_primary or str(error).strip().split("\n")[0]
    return text.removeprefix("connection failed: ").rstrip(".")

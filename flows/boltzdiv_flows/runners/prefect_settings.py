"""Find out whether and how Prefect can be used, without the seconds that importing it takes."""

import os
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from boltzdiv_errors import BoltzdivError, InputError

DEFAULTS = {
    # The data is people's incomes, so Prefect sends no analytics unless the user turns them on.
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "DO_NOT_TRACK": "1",
    # A first start builds a database, which can take a busy machine more than Prefect's 20 s.
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180",
}


def set_defaults() -> None:
    """Call this before Prefect is imported. Variables that the user has set are kept."""
    for name, value in DEFAULTS.items():
        os.environ.setdefault(name, value)


def configured_server() -> str | None:
    """The API address that Prefect would use, or None if no server is configured.

    Prefect is imported only if one of its settings files has a keyword that could name a server.
    """
    if "PREFECT_API_URL" in os.environ:
        return os.environ["PREFECT_API_URL"] or None
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
    profiles = Path(os.environ.get("PREFECT_PROFILES_PATH", home / "profiles.toml"))
    keywords = {
        profiles: "PREFECT_API_URL",
        Path(".env"): "PREFECT_API_URL",
        Path("prefect.toml"): "url",
        Path("pyproject.toml"): "tool.prefect",
    }
    for path, keyword in keywords.items():
        with suppress(OSError):
            if keyword.lower() in path.read_text(errors="replace").lower():
                set_defaults()
                from prefect.settings import get_current_settings

                return get_current_settings().api.url or None
    return None


def require_dask() -> None:
    if find_spec("prefect_dask") is None:
        raise InputError(
            "--dask needs the extra boltzdiv[dask]. Install it with: pip install 'boltzdiv[dask]' "
            "(in a checkout: pip install '.[dask]')."
        )


def require_server(address: str) -> None:
    from prefect import get_client

    with get_client(sync_client=True) as client:
        error = client.api_healthcheck()
        if error:
            raise BoltzdivError(
                f"The Prefect server at {address} does not answer ({error}). Start it, or set "
                "PREFECT_API_URL to an empty value to run without it."
            )

"""Whether and how Prefect can be used. Importing it takes seconds, so this module puts that off."""

import os
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from boltzdiv_errors import BoltzdivError, InputError

# These are people's incomes, so nothing is reported to anyone unless the user says so.
PRIVATE = {"PREFECT_SERVER_ANALYTICS_ENABLED": "false", "DO_NOT_TRACK": "1"}
# A first start builds a database, which can take a busy machine more than the usual 20 s.
PATIENT = {"PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180"}


def set_defaults() -> None:
    for name, value in (PRIVATE | PATIENT).items():
        os.environ.setdefault(name, value)


def configured_server() -> str | None:
    """The API address that Prefect would use. It is asked only if some settings file may say."""
    if "PREFECT_API_URL" in os.environ:
        return os.environ["PREFECT_API_URL"] or None
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
    profiles = Path(os.environ.get("PREFECT_PROFILES_PATH", home / "profiles.toml"))
    signs = {
        profiles: "PREFECT_API_URL",
        Path(".env"): "PREFECT_API_URL",
        Path("prefect.toml"): "url",
        Path("pyproject.toml"): "tool.prefect",
    }
    for path, sign in signs.items():
        with suppress(OSError):
            if sign.lower() in path.read_text(errors="replace").lower():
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
        if error := client.api_healthcheck():
            raise BoltzdivError(
                f"The Prefect server at {address} does not answer ({error}). Start it, or set "
                "PREFECT_API_URL to nothing to run without it."
            )

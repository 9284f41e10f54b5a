"""Find when a cron schedule is next due. Cron has many dialects, so Prefect's own parser does it."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from boltzdiv_errors import InputError


def next_run_time(cron: str, timezone: str, after: datetime | None = None) -> datetime:
    """The first scheduled time from `after` on (by default, from now), in that time zone."""
    from prefect.server.schemas.schedules import CronSchedule

    try:
        zone = ZoneInfo(timezone)
        CronSchedule(cron="0 0 * * *", timezone=timezone)  # Prefect has its own list of zones
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"--timezone {timezone!r} is unknown. Give one such as UTC or Europe/Berlin."
        ) from None
    try:
        dates = CronSchedule(cron=cron, timezone=timezone).get_dates(1, after or datetime.now(UTC))
        with ThreadPoolExecutor(1) as thread:  # the caller's thread may have an event loop already
            (first,) = thread.submit(asyncio.run, dates).result()
    except ValueError:
        raise InputError(
            f"--cron {cron!r} is not a schedule that Prefect knows, or is never due. Give minute, "
            "hour, day, month and weekday, such as '0 6 * * *' for 06:00 every day."
        ) from None
    return datetime.fromtimestamp(first.timestamp(), zone)

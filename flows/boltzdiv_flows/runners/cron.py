"""When a cron schedule falls due. Prefect's own scheduler is asked, as cron has many dialects."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from boltzdiv_errors import InputError


def next_tick(cron: str, timezone: str, after: datetime | None = None) -> datetime:
    from prefect.server.schemas.schedules import CronSchedule

    try:
        zone = ZoneInfo(timezone)
        CronSchedule(cron="0 0 * * *", timezone=timezone)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"--timezone {timezone!r} is unknown. Give one such as UTC or Europe/Berlin."
        ) from None
    try:
        dates = CronSchedule(cron=cron, timezone=timezone).get_dates(1, after or datetime.now(UTC))
        with ThreadPoolExecutor(1) as apart:  # this thread may have an event loop already
            (first,) = apart.submit(asyncio.run, dates).result()
    except ValueError:
        raise InputError(
            f"--cron {cron!r} is not a schedule that Prefect knows, or never falls due. Give minute, "
            "hour, day, month and weekday, such as '0 6 * * *' for 06:00 every day."
        ) from None
    return datetime.fromtimestamp(first.timestamp(), zone)

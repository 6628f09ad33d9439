"""The clock behind `$NOW` and `$TODAY`."""

from contextvars import copy_context
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from gateway.policy.model.conditions import Time
from gateway.policy.model.times import instant_of, now, stopped_clock

EVE_OF_SUMMER_TIME = datetime(2026, 3, 28, 23, 30, tzinfo=UTC)


def test_a_day_is_a_calendar_day_and_an_hour_an_hour():
    day, berlin = timedelta(days=1), ZoneInfo("Europe/Berlin")
    with stopped_clock(EVE_OF_SUMMER_TIME):
        assert instant_of(Time("TODAY", zone=berlin)).isoformat() == "2026-03-29T00:00:00+01:00"
        assert instant_of(Time("TODAY", offset=day, zone=berlin)).isoformat() == "2026-03-30T00:00:00+02:00"
        assert instant_of(Time("NOW", offset=day, zone=berlin)) == EVE_OF_SUMMER_TIME + day


def test_a_task_that_outlives_its_request_does_not_keep_its_time():
    with stopped_clock(EVE_OF_SUMMER_TIME):
        task = copy_context()
        assert task.run(now) == EVE_OF_SUMMER_TIME
    assert task.run(now) != EVE_OF_SUMMER_TIME

"""The [alerts] table."""

from typing import Annotated

from pydantic import (
    BeforeValidator,
    Field,
    StrictFloat,
)

from schemas.settings.fields import Section, as_list


class Alerts(Section):
    """The [alerts] table. URLs hold secrets, so they stay out of every repr and dump."""

    urls: Annotated[tuple[str, ...], BeforeValidator(as_list), Field(repr=False)] = ()
    stale_after_minutes: Annotated[StrictFloat, Field(gt=0)] = 60.0
    max_daily_error_pct: Annotated[StrictFloat, Field(gt=0)] = 5.0

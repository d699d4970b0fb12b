from collections.abc import Iterator
from contextlib import contextmanager

import dagster as dg

from pipelines.common.errors import user_message
from pipelines.common.quarters import Quarter
from pipelines.quarterly.build import QuarterBuild
from pipelines.quarterly.stages import quarter_build
from pipelines.settings.project import Settings, load_settings


class Project(dg.ConfigurableResource):
    """wakat.toml is read anew for each step, so an edit needs no restart."""

    config_file: str
    scheduler: str | None = None

    def settings(self) -> Settings:
        return load_settings(self.config_file).with_scheduler(self.scheduler)

    def build(self, quarter: str) -> QuarterBuild:
        return quarter_build(self.settings(), Quarter.parse(quarter))


@contextmanager
def plain_failures() -> Iterator[None]:
    """Put the one clear message at the top of the run's page, and in the alert."""
    try:
        yield
    except Exception as error:
        if message := user_message(error):
            raise dg.Failure(message, allow_retries=False) from None
        raise

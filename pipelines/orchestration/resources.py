from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

import dagster as dg

from pipelines.common.errors import user_message
from pipelines.common.periods import Quarter
from pipelines.publishing.watch import watched_settings
from pipelines.settings.last_good import load_and_remember
from pipelines.settings.project import Settings
from pipelines.stages.build import PeriodBuild
from pipelines.stages.lists import period_build


class Project(dg.ConfigurableResource):
    """wakat.toml is read anew for each run, so an edit needs no restart."""

    config_file: str
    scheduler: str | None = None

    def settings(self) -> Settings:
        return load_and_remember(self.config_file).with_scheduler(self.scheduler)

    def service_settings(self) -> Settings:
        """For capturing and verifying, which go on with the last good ones. Never for figures."""
        return watched_settings(self.config_file)[0]

    def build(self, context: dg.AssetExecutionContext) -> PeriodBuild:
        """One for the whole run, so that its steps share what they have worked out."""
        return _build(self.config_file, self.scheduler, context.partition_key, context.run.run_id)


@lru_cache(maxsize=1)
def _build(config: str, scheduler: str | None, quarter: str, run_id: str) -> PeriodBuild:
    return period_build(load_and_remember(config).with_scheduler(scheduler), Quarter.parse(quarter))


@contextmanager
def plain_failures() -> Iterator[None]:
    """Put the one clear message at the top of the run's page, and in the alert."""
    try:
        yield
    except Exception as error:
        if message := user_message(error):
            raise dg.Failure(message, allow_retries=False) from None
        raise

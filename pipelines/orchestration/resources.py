"""The project, as Dagster's runs, schedules and sensors get it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache

import dagster as dg

from pipelines.common.errors import WakatError, user_message
from pipelines.common.periods import parse_period
from pipelines.orchestration.ahead import RUNS
from pipelines.orchestration.sources import observe
from pipelines.publishing.watch import watched_settings
from pipelines.settings.last_good import load_and_remember
from pipelines.settings.project import Settings
from pipelines.stages.build import PeriodBuild
from pipelines.stages.lists import period_build


class Project(dg.ConfigurableResource):
    """The project's wakat.toml. It is read anew for each run, so an edit needs no restart."""

    config_file: str
    scheduler: str | None = None

    def setup_for_execution(self, context: dg.InitResourceContext) -> None:
        """Observe a period's sources before its first step, which notes the versions it used."""
        run = context.run
        if run and context.instance and (key := run.tags.get("dagster/partition")):
            with suppress(WakatError, OSError):  # the first step then fails with the message
                observe(context.instance, self._build_of(key, run.run_id))

    def settings(self) -> Settings:
        return load_and_remember(self.config_file).with_scheduler(self.scheduler)

    def service_settings(self) -> Settings:
        """Return the last good settings, for capturing and verifying but never for figures."""
        return watched_settings(self.config_file)[0]

    def build(self, context: dg.AssetExecutionContext) -> PeriodBuild:
        """Return the run's one build, so that its steps share what they have worked out."""
        return self._build_of(context.partition_key, context.run.run_id)

    def build_after(self, context: dg.AssetExecutionContext, step: str) -> PeriodBuild:
        """Return the run's build, after building the step or waiting for the thread that does.

        A run that goes as far as `review` needs every stage, so it may build two at a time.
        """
        build, selected = self.build(context), context.run.asset_selection
        if ahead := RUNS.get(context.run.run_id):
            ahead.steps[step].result()
        elif step in build.stages and (not selected or dg.AssetKey("review") in selected):
            build.start(step)
        return build

    def _build_of(self, period: str, run_id: str) -> PeriodBuild:
        ahead = RUNS.get(run_id)
        return ahead.build if ahead else _build(self.config_file, self.scheduler, period, run_id)


@lru_cache(maxsize=1)
def _build(config: str, scheduler: str | None, period: str, run_id: str) -> PeriodBuild:
    return period_build(load_and_remember(config).with_scheduler(scheduler), parse_period(period))


@contextmanager
def plain_failures() -> Iterator[None]:
    """Put the one clear message at the top of the run's page, and in the alert."""
    try:
        yield
    except Exception as error:
        if message := user_message(error):
            raise dg.Failure(message, allow_retries=False) from None
        raise

"""Running a quarter's Dagster job in this process."""

import logging
import uuid
from collections.abc import Callable
from typing import Any

from pipelines.common.errors import WakatError
from pipelines.common.periods import Quarter
from pipelines.orchestration.ahead import building_ahead
from pipelines.publishing.publish import Request
from pipelines.settings.project import Settings
from pipelines.settings.workspace import dagster_folder
from pipelines.stages.lists import period_build


def run_quarter(
    settings: Settings, quarter: Quarter, request: Request, on_step: Callable[[str, int], None]
) -> None:
    """Run the same job as the UI does, which then shows this run too.

    `on_step` gets each step's name as it starts, and the number of steps.
    """
    run_id = str(uuid.uuid4())
    with building_ahead(period_build(settings, quarter), run_id):
        # These are imported only now, so that the first stages are built meanwhile.
        import dagster as dg

        from pipelines.orchestration.event_log import kept_open
        from pipelines.orchestration.jobs import QUARTER_JOB, quarter_definitions

        job = quarter_definitions(settings, request).resolve_job_def(QUARTER_JOB)
        instance = dg.DagsterInstance.from_config(str(dagster_folder(settings)))

        def on_event(entry: Any) -> None:
            if entry.dagster_event and entry.dagster_event.is_step_start:
                on_step(entry.step_key, len(job.nodes))

        # It would warn at the terminal of each blocking check that could not be made.
        logging.getLogger("dagster._core.execution.plan.active").setLevel(logging.ERROR)
        with instance, kept_open(instance):
            instance.add_event_listener(run_id, on_event)
            quiet = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
            try:
                job.execute_in_process(quiet, instance, partition_key=str(quarter), run_id=run_id)
            except dg.Failure as failure:
                raise WakatError(failure.description) from None
            except dg.DagsterExecutionInterruptedError:
                raise KeyboardInterrupt from None

"""What several assets share."""

from collections.abc import Iterator

import dagster as dg

from pipelines.orchestration import metadata
from pipelines.stages.checking import CheckResult

QUARTER_GROUP = "quarter"  # one group, because the UI draws several as closed boxes
SCHEMA = "dagster/column_schema"
ARCHIVED_FILES = metadata.plain_schema(
    file="A file as the service sent it.", sha256="Its checksum."
)


def check_results(results: list[CheckResult], quarter: str) -> Iterator[dg.AssetCheckResult]:
    for result in results:
        yield dg.AssetCheckResult(
            check_name=result.name,
            passed=bool(result.passed),
            severity=dg.AssetCheckSeverity.ERROR if result.blocking else dg.AssetCheckSeverity.WARN,
            description=result.message,
            metadata={"quarter": quarter, "value": result.value},
        )

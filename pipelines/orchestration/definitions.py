"""The module that Dagster loads: WAKAT_CONFIG, else ./wakat.toml, else the demo."""

from pipelines.demo.project import project_or_demo
from pipelines.orchestration.project import project_definitions

defs = project_definitions(project_or_demo(None, print))

"""The module that Dagster loads: WAKAT_CONFIG, else ./wakat.toml, else the demo.

It loads whatever is wrong with wakat.toml, since the schedules and the alarm would go with it.
"""

from pipelines.common.errors import SettingsError
from pipelines.common.process import tune_process
from pipelines.orchestration.instance import adopt_schedule_state
from pipelines.orchestration.project import project_definitions
from pipelines.orchestration.service import settings_or_demo
from pipelines.settings.last_good import alert_settings

tune_process()  # a scheduled run loads this module in a process of its own
try:
    _settings = settings_or_demo(None, print)
except SettingsError:
    _settings = alert_settings(None)
adopt_schedule_state()
defs = project_definitions(_settings)

"""What Dagster's web server and daemon load, and where they keep their state."""

import os
from pathlib import Path

from pipelines.settings.project import Settings

# Dagster files each schedule's state under this name. It is the module's, which is also what
# `dagster dev -m` would call it.
LOCATION = "pipelines.orchestration.definitions"
WORKSPACE_FILE = "workspace.yaml"
WORKSPACE = f"""\
load_from:
  - python_module:
      module_name: {LOCATION}
      location_name: {LOCATION}
      # Need not exist. Without it, a folder of your own named pipelines would hide wakat's.
      working_directory: .no-local-modules
"""


def dagster_folder(settings: Settings) -> Path:
    """It exists once the UI has been started for this project."""
    return Path(os.environ.get("DAGSTER_HOME") or settings.root / "dagster").absolute()

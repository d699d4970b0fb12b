"""The file that tells Dagster's web server and daemon what to load."""

# Dagster files each schedule's state under this name. It is the module's, which is also what
# `dagster dev -m` would call it.
LOCATION = "pipelines.orchestration.definitions"
WORKSPACE_FILE = "workspace.yaml"
WORKSPACE = f"""\
load_from:
  - python_module:
      module_name: {LOCATION}
      location_name: {LOCATION}
"""

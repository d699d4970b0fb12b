load_from:
  - python_module:
      module_name: pipelines.orchestration.definitions
      location_name: pipelines.orchestration.definitions
      # Need not exist. Without it, a folder of your own named pipelines would hide wakat's.
      working_directory: .no-local-modules

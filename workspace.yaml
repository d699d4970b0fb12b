load_from:
  - python_module:
      module_name: pipelines.orchestration.definitions
      location_name: pipelines.orchestration.definitions

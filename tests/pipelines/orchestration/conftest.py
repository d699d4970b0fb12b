from tests.pipelines.services import own_environment, webhook  # noqa: F401

import pytest
from hypothesis import HealthCheck, settings

from nacme import integrals

settings.register_profile(
    "quick", derandomize=True, max_examples=12, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def default_settings():
    before = integrals.configure()
    yield
    integrals.configure(threads=before.threads, memory=before.memory, algorithm=before.algorithm)

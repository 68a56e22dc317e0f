import pytest

from tests.standing.site import Site


@pytest.fixture
def site(mosquitto, tmp_path):
    with Site(mosquitto, tmp_path) as site:
        yield site

import pytest
from hypothesis import HealthCheck, settings

import globe_ferminet as gf

reuses_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture
def read(tmp_path):
    def read(content, name="m.xyz", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return gf.read(path, **options)

    return read

import uuid

import pytest

from tests.support.processes import S3


@pytest.fixture(scope="package")
def s3():
    with S3() as server, pytest.MonkeyPatch.context() as patch:
        for name, value in server.environment.items():
            patch.setenv(name, value)
        yield "s3://bucket"


@pytest.fixture(params=["folder", "s3"])
def location(request, tmp_path):
    root = request.getfixturevalue("s3") if request.param == "s3" else tmp_path
    return f"{root}/{uuid.uuid4().hex}"

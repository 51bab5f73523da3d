import sys
import uuid

import fsspec
import pytest

from tests.support.processes import Listener


@pytest.fixture(scope="package")
def s3():
    """A local S3 server, and an environment that points every client at it alone."""
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p"]
    with Listener(lambda port: [*command, port]) as server, pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", server.url)
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            patch.setenv(name, "testing")
        fsspec.filesystem("s3").mkdir("bucket")
        yield "s3://bucket"


@pytest.fixture(params=["folder", "s3"])
def location(request, tmp_path):
    root = request.getfixturevalue("s3") if request.param == "s3" else tmp_path
    return f"{root}/{uuid.uuid4().hex}"

import pytest

from tests.release.releases import ROOT, Release, unpack_release

pytest.register_assert_rewrite("tests.release.network")


@pytest.fixture(scope="session")
def released_source(tmp_path_factory):
    return unpack_release(tmp_path_factory.mktemp("release"))


@pytest.fixture
def old(released_source, tmp_path, tmp_path_factory):
    return Release(released_source, tmp_path, tmp_path_factory.mktemp("witness"))


@pytest.fixture
def new(tmp_path, tmp_path_factory):
    return Release(ROOT, tmp_path, tmp_path_factory.mktemp("witness"))

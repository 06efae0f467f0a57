import pytest

from tests.compose_kit import Folder


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path / "site")

import shutil

import pytest

from released.stored_files import STORED


@pytest.fixture
def released(tmp_path):
    """Copies one of the first release's folders, and returns the copy."""
    return lambda name: shutil.copytree(STORED / name, tmp_path / name)


@pytest.fixture
def content():
    """Gives every file under a folder, by its relative path."""
    return lambda folder: {
        str(path.relative_to(folder)): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file()
    }

import os
import shutil
import subprocess

import pytest

from tests.plugin.host import PATCH, stock


@pytest.fixture
def patched(tmp_path):
    """The environment of a patched copy of the installed FermiNet."""
    shutil.copytree(stock("").parent, tmp_path / "patched/ferminet")
    subprocess.run(["git", "apply", "--unidiff-zero", PATCH], cwd=tmp_path / "patched", check=True)
    return os.environ | {"PYTHONPATH": str(tmp_path / "patched")}

"""The folder's lock on a file system without flock."""

import errno
import fcntl
import subprocess
import sys

import pytest

from globe_ferminet import InputError
from globe_ferminet.storage import locking

HOLDER = """
import errno, fcntl, pathlib, socket, sys
def no_flock(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")
fcntl.flock, socket.gethostname = no_flock, lambda: "another-node"
from globe_ferminet.storage import locking
locking.LEASE_SECONDS = 2.0
with locking.locked(pathlib.Path(sys.argv[1])):
    print("held", flush=True)
    sys.stdin.read()
"""


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_live_run_keeps_its_folder_and_one_killed_on_another_node_does_not(
    code, tmp_path, monkeypatch
):
    def no_flock(*_):
        raise OSError(code, "No locks here")

    monkeypatch.setattr(fcntl, "flock", no_flock)
    monkeypatch.setattr(locking, "LEASE_SECONDS", 2.0)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, tmp_path], **pipes) as holder:
        assert holder.stdout.readline() == b"held\n"
        with pytest.raises(InputError, match="Another run is writing"), locking.locked(tmp_path):
            pass
        holder.kill()
    assert "another-node" in (tmp_path / ".lease").read_text()
    with locking.locked(tmp_path):
        assert "another-node" not in (tmp_path / ".lease").read_text()
    assert not (tmp_path / ".lease").exists()

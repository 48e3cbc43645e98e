"""Compiled code in an installation that its user cannot write to."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

MODULE = """
from slam_nodes.compiled import kernel, on_first_compilation

@kernel
def double(number):
    return 2 * number

on_first_compilation(lambda: print("compiling"))
print(double(21))
"""
# Root may write anywhere, except from a user namespace.
AS_A_USER = ["unshare", "--user"] if os.geteuid() == 0 else []


def run(folder, home):
    env = {"HOME": str(home), "PYTHONPATH": str(Path(__file__).parents[1])}
    command = [*AS_A_USER, sys.executable, folder / "module.py"]
    return subprocess.check_output(command, env=env, text=True).split()


@pytest.mark.slow
def test_a_read_only_installation_compiles_once_or_not_at_all(tmp_path):
    if subprocess.run([*AS_A_USER, "true"]).returncode:
        pytest.skip("root needs a user namespace to lose the right to write")
    plain, prepared, home = (tmp_path / name for name in ("plain", "prepared", "home"))
    for folder in (plain, prepared):
        folder.mkdir()
        (folder / "module.py").write_text(MODULE)
    assert run(prepared, home) == ["compiling", "42"]  # as at install time
    for folder in (plain, prepared, prepared / "__pycache__"):
        folder.chmod(0o555)

    assert run(plain, home) == ["compiling", "42"]
    assert run(plain, home) == ["42"]
    assert run(prepared, home) == ["42"]
    assert run(prepared, home=plain) == ["42"]  # a home that is read-only too

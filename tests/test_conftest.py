"""The suite's own guard: real records that are at hand are never passed over."""

import shutil
import subprocess
import sys

import pytest


@pytest.mark.slow
@pytest.mark.parametrize(("has_shared", "outcome"), [(False, "1 skipped"), (True, "1 error")])
def test_skipping_the_shared_studies_fails_where_the_folder_is_there(
    root, tmp_path, has_shared, outcome
):
    (tests := tmp_path / "project" / "tests").mkdir(parents=True)
    shutil.copy(root / "tests" / "conftest.py", tests)
    (tests / "test_it.py").write_text("def test_it(studies):\n    assert list(studies.iterdir())\n")
    if has_shared:  # But its studies have moved.
        (tmp_path / "shared").mkdir()
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", tests]
    done = subprocess.run(command, cwd=tests, capture_output=True, text=True, check=False)
    assert outcome in done.stdout
    assert bool(done.returncode) == has_shared

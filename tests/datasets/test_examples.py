import subprocess
import sys

import pandas as pd
import pytest

from pipefit import InputError, datasets
from pipefit.demo import write_files


def test_the_simulated_tables_are_the_demos_files(tmp_path):
    write_files(tmp_path)
    files = {path.stem: path for path in (tmp_path / "data").glob("*.csv")}
    assert set(files) == {name for name in datasets.NAMES if name.startswith("simulated")}
    for name in ("simulated-breaks", "simulated-fatigue"):
        frame = datasets.load(name)
        assert frame.attrs["simulated"]
        assert frame.to_csv(index=False).splitlines() == files[name].read_text().splitlines()


def test_every_published_table_loads_with_its_credit(root):
    for path in (root / "datasets" / "published").glob("*.csv"):
        frame = datasets.load(path.stem)
        pd.testing.assert_frame_equal(frame, pd.read_csv(path, comment="#"))
        assert not frame.attrs["simulated"]
        assert frame.attrs["source"].startswith("Table")


def test_an_unknown_name_lists_the_choices():
    with pytest.raises(InputError, match=r"mean 'simulated-cores'.*asbestos-table-3"):
        datasets.load("simulated_core")


def test_the_package_imports_no_library():
    code = "import sys, pipefit.datasets; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0

"""Reading a million clean pipes and their log, beside the release. The best of two runs each."""

import tempfile
from pathlib import Path

import million
from measure import process, release

READ = """
import sys, time
try:
    from pipefit.datasets.breaks import files
except ImportError:  # The release has one module in place of the folder.
    from pipefit.datasets import breaks as files
from pipefit.datasets.settings import FileKeys
log, times = files.BreakSource(file=sys.argv[1] + "/breaks.csv", group_by="material"), []
for _ in range(2):
    start = time.perf_counter()
    files.read(log, FileKeys(file=sys.argv[1] + "/pipes-in.csv"))
    times.append(time.perf_counter() - start)
print(f"{sys.argv[2]}: {min(times):.1f} s")
"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        process(million.__file__, folder, "1000000")
        process("-c", READ, folder, "release", **release(Path(folder, "installed")))
        process("-c", READ, folder, "this version")

"""Reading a million clean pipes and their log, beside the release. The best of two runs each."""

import tempfile
from pathlib import Path

import million
from measure import process, release

READ = """
import sys, time
from pipefit.datasets import settings
from pipefit.datasets.breaks import files
FileKeys = getattr(settings, "FileKeys", None) or settings.Source  # The release's name for it.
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

"""Redraw the pages' pictures from the demo. Chromium must be on PATH.

python docs/pictures/make.py
"""

import base64
import re
import subprocess
import tempfile
from pathlib import Path

from pipefit.demo import run_demo

HERE = Path(__file__).parent
CHAPTERS = {
    "The renewal plan": "plan",
    "Main breaks": "breaks",
    "Protection and replacement": "costs",
    "Which pipes next": "ranking",
    "Asbestos cement": "degradation",
    "AC corrosion at coating holidays": "holidays",
    "Cast-iron durability": "durability",
}

with tempfile.TemporaryDirectory() as folder:
    run_demo(Path(folder), "ml")
    report = Path(folder, "report.html")
    page = report.read_text("utf-8")
    for title, name in CHAPTERS.items():
        first_figure = re.search(rf'<h2>{title}</h2>.*?base64,([^"]+)', page, re.S)[1]
        (HERE / f"{name}.svg").write_bytes(base64.b64decode(first_figure))
    flags = "--headless --no-sandbox --disable-background-networking --hide-scrollbars"
    size = "--window-size=1040,1078 --virtual-time-budget=10000"
    shot = [f"--screenshot={HERE / 'report.png'}", report.as_uri()]
    subprocess.run(
        ["chromium", *flags.split(), *size.split(), *shot], check=True, capture_output=True
    )

"""Time and memory of whole runs, by stage."""

import sys
import tempfile
import time
from pathlib import Path

from measure import AREAS, STUDIES, peak_mb, process

RANKED = {"breaks": {"rank_pipes": True}}
CASES = {
    "kitchener": {},
    "ranking": RANKED,
    "neighbourhoods": RANKED | {"ranking": {"neighbourhood": AREAS}},
}


def staged(case: str, method: str, out: Path) -> None:
    """Prints each stage as it ends. An inner stage is not charged to the one that it is in."""
    spent: dict[str, list[float]] = {}
    stack, last = ["Importing"], [time.perf_counter()]

    def progress(step: str, done: int, total: int) -> None:
        now = time.perf_counter()
        spent[stack[-1]] = [spent.get(stack[-1], [0])[0] + now - last[0], peak_mb()]
        last[0], stack[0] = now, "Between stages"
        if done == 0:
            stack.append(step)
        if done == total:
            stack.pop()

    import pipefit
    from pipefit.demo import run_demo

    if case == "demo":
        run_demo(out, method, progress)
    else:
        pipefit.run(
            STUDIES / "kitchener.toml", out, progress=progress, method=method, **CASES[case]
        )
    progress("End", 0, 1)
    for step, (seconds, megabytes) in spent.items():
        if seconds > 0.3:
            print(f"    {step:42} {seconds:6.1f} s {megabytes:6.0f} MB")


def main(cases: list[str]) -> None:
    seconds, megabytes = process("-m", "pipefit", "--version")
    print(f"start-up: {seconds:.2f} s, {megabytes:.0f} MB", flush=True)
    for case in cases:
        for method in ("bayes", "ml"):
            print(f"{case}, {method}:", flush=True)
            with tempfile.TemporaryDirectory() as scratch:
                seconds, megabytes = process(__file__, "--child", case, method, f"{scratch}/out")
            print(f"    {'Whole process':42} {seconds:6.1f} s {megabytes:6.0f} MB", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        staged(sys.argv[2], sys.argv[3], Path(sys.argv[4]))
    else:
        main(sys.argv[1:] or [*CASES, "demo"])

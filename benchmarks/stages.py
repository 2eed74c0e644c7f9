"""Time and memory of whole runs by stage: with nothing compiled yet, and again."""

import sys
import tempfile
import time
from pathlib import Path

from measure import AREAS, STUDIES, nothing_cached, peak_mb, process

RANKED = {"breaks": {"rank_pipes": True}}
CASES = {
    "kitchener": {},
    "ranking": RANKED,
    "neighbourhoods": RANKED | {"ranking": {"neighbourhood": AREAS}},
}


def staged(case: str, method: str, out: Path) -> None:
    """Prints each stage as it ends. Compiling is charged to itself, not to the stage it is in."""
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
        with tempfile.TemporaryDirectory() as scratch:
            times, numbers = {}, {}
            for label, method in {"first": "bayes", "repeat": "bayes", "ml": "ml"}.items():
                print(f"{case}, {label}:", flush=True)
                cold = nothing_cached(Path(scratch))
                times[label], megabytes = process(
                    __file__, "--child", case, method, f"{scratch}/out", **cold
                )
                print(
                    f"    {'Whole process':42} {times[label]:6.1f} s {megabytes:6.0f} MB",
                    flush=True,
                )
                numbers[label] = Path(scratch, "out", "parameters.csv").read_bytes()
            ratio, same = times["repeat"] / times["first"], numbers["first"] == numbers["repeat"]
            print(f"{case}: repeat / first = {ratio:.2f}; the same numbers: {same}\n", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        staged(sys.argv[2], sys.argv[3], Path(sys.argv[4]))
    else:
        main(sys.argv[1:] or [*CASES, "demo"])

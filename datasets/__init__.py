"""Files to validated records, published tables and simulated records."""

from typing import TYPE_CHECKING

from pipefit.datasets.errors import InputError, suggest

if TYPE_CHECKING:
    import pandas as pd

_PUBLISHED = (
    *("asbestos-table-3", "asbestos-table-4", "asbestos-table-5"),
    *("durability-table-6", "holidays-table-a1", "holidays-table-a2"),
)
_SIMULATED = (
    *("pipes", "breaks", "weather", "cores", "cement-pipes", "holiday-sizes"),
    *("holiday-survey", "voltage", "links", "pits", "fatigue"),
)
NAMES = (*_PUBLISHED, *(f"simulated-{name}" for name in _SIMULATED))


def load(name: str) -> "pd.DataFrame":
    """A table from one of the papers, or from the simulated utility of `pipefit demo`.

    Args:
        name: One of `NAMES`. Those that start with "simulated-" are no real utility's records.

    Returns:
        A new frame. Its `attrs` say whether it is `simulated`, and give its `source`.

    Raises:
        InputError: If there is no such table. The message lists the choices.

    Examples:
        >>> load("simulated-cores").attrs["simulated"]
        True
    """
    # Imported here, because the command line imports this package before it prints its help.
    from pipefit.datasets import published
    from pipefit.datasets.simulated import utility

    if name not in NAMES:
        raise InputError(f"There is no table '{name}'. {suggest(str(name), NAMES)}")
    if name in _PUBLISHED:
        frame, lines = published.table(name), published.text(f"{name}.csv").splitlines()
        source = " ".join(line.removeprefix("# ") for line in lines if line.startswith("#"))
    else:
        frame = utility.tables()[name.removeprefix("simulated-")].reset_index(drop=True)
        source = "Simulated by pipefit. These are no real utility's records."
    frame.attrs = {"simulated": name not in _PUBLISHED, "source": source}
    return frame

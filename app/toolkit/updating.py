"""What `Fit.update` returns: the same model fitted to more records, with what changed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, get_args

import pandas as pd

from pipefit.datasets import arguments
from pipefit.datasets.errors import InputError, listing, suggest
from pipefit.datasets.intake import appending, headers, overlap
from pipefit.datasets.intake.account import Account
from pipefit.datasets.intake.appending import Appended
from pipefit.datasets.intake.overlap import Overlap, Rule
from pipefit.datasets.intake.table import Table
from pipefit.datasets.settings import FileKeys, Source, validated
from pipefit.fitting.censored.fit import DistributionDetails
from pipefit.fitting.inference.priors import Borrowed, alternatives
from pipefit.fitting.options import Method, Options
from pipefit.fitting.results import changes, checks
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.details import Details
from pipefit.fitting.results.fit import FitRecord
from pipefit.fitting.results.parameter_table import Parameters, with_priors
from pipefit.toolkit import context, refitting
from pipefit.toolkit.breaks import estimation
from pipefit.toolkit.breaks import refitting as of_breaks
from pipefit.toolkit.breaks.fit import BreakFit
from pipefit.toolkit.changes import DEFERRED, UPDATE
from pipefit.toolkit.fit import Fit
from pipefit.toolkit.refitting import FittedTable, Values

_ID_WORDS = {
    "id",
    "no",
    "nr",
    "number",
    "ref",
    "name",
    "core",
    "sample",
    "specimen",
    "line",
    "link",
}
_NOTABLE_SHARE, _FEWEST_FAILURES = 0.1, 3
_OPTIONAL = {"weight": 1.0, "entry": -float("inf"), "truncated_above": float("inf")}


def update(fit: Fit, records: Any, rule: Rule, check: bool | None, newer: Mapping[str, Any]) -> Fit:
    if not (isinstance(rule, str) and rule in get_args(Rule)):
        raise InputError(
            f"`overlap` cannot be {rule!r}.", advice=suggest(str(rule), get_args(Rule))
        )
    newer = {name: value for name, value in newer.items() if value is not None}
    if records is None and not newer:
        raise InputError("Give `update` the new records: a path, a frame or a `Source`.")
    options = fit._options
    if check is not None:
        wanted = arguments.flag("check", check)
        compare = wanted and (options.compare or not options.check)
        options = replace(options, check=wanted, compare=compare)
    if isinstance(fit, BreakFit):
        new, found = _of_breaks(fit, records, rule, newer, options, may_defer=check is None)
    elif values := Values.of(fit):
        _refuse_others(newer, [])
        new, found = _of_values(fit, values, records, rule, options)
    else:
        new, found = _of_tables(fit, records, rule, newer, options)
    for name in new._family.keys() & fit._family.keys():
        _refuse_moved_prior(fit._family[name].details, new._family[name].details)
    return _with_changes(new, fit, found)


def _refuse_moved_prior(old: Details, new: Details) -> None:
    """A stated location holds where it is quoted, which may follow the covariates' means."""
    if not isinstance(old, DistributionDetails):
        return
    moved = [name for name, at in old.quoted_at.items() if new.quoted_at.get(name, at) != at]
    for name, stated in old.priors.items():
        is_stated = not all(isinstance(each, Borrowed) for each in alternatives(stated))
        if moved and is_stated and old.lent_with(name).get("covariates"):
            was, now = (listing(f"{n} = {d.quoted_at[n]:.6g}" for n in moved) for d in (old, new))
            raise InputError(
                f"The prior on {name} holds at {was}. With the new records {name} is quoted at "
                f"{now}, where that prior would mean something else.",
                advice=f"Fit all the records anew, with {name} stated for {now}.",
            )


def _refuse_others(newer: Mapping[str, Any], known: Sequence[str]) -> None:
    for name in (name for name in newer if name not in known):
        takes = f"Beside `records` it takes {listing(known)}. " if known else ""
        raise InputError(
            f"This fit's `update` takes no `{name}`.", advice=takes + "For another model, fit anew."
        )


def _of_breaks(
    fit: BreakFit,
    records: Any,
    rule: Rule,
    newer: Mapping[str, Any],
    options: Options,
    may_defer: bool,
) -> tuple[Fit, list[Check]]:
    if fit._data is None and (network := of_breaks.with_its_counts(fit._record)):
        fit = replace(fit, _data=network)
    if fit._network.sources is None or fit.method == "given":
        raise refitting.lacks_records(fit, "update")
    _refuse_others(newer, of_breaks.MAY_CHANGE)
    if fit._network.saved:  # The call that gave it back its records had options of its own.
        method: Method = "ml" if fit.method == "ml" else "bayes"
        options = replace(options, method=method, seed=fit.seed, draws=fit.size)
    with options.step("Reading"):
        network, added = of_breaks.with_more(fit._network, records, rule, newer)
    # On a network of pipes, the slow checks take longer than the estimate by maximum likelihood.
    is_deferred = may_defer and options.method == "ml" and network.inventory is not None
    was_checked = options.check or DEFERRED in set(fit.checks.check)
    if is_deferred:
        options = replace(options, check=False, compare=False)
    new = BreakFit._made([estimation.fit(network, options)], network, options)
    found = [check for each in added for check in _told("breaks", *each, network.accounts)]
    years = new.details.yearly.year
    message = f"The fitted years are {years.min()} to {years.max()}, and ended in "
    found.append(
        Check("breaks", "all", UPDATE, "pass", f"{message}{fit.details.last_year} before.")
    )
    return new, found + ([_deferred(fit, new)] if is_deferred and was_checked else [])


def _deferred(old: Fit, new: Fit) -> Check:
    message = (
        "The update left out the slow tests of fit, the alternative models and the backtest. "
        "`diagnose()` makes those tests, and `update(..., check=True)` all three."
    )
    raised = old.checks[old.checks.verdict != "pass"]
    if not (lost := sorted(set(raised.check) - set(new.checks.check) - {UPDATE, "input"})):
        return Check("breaks", "all", DEFERRED, "pass", message)
    if DEFERRED in lost:
        return Check(
            "breaks", "all", DEFERRED, "warn", raised.message[raised.check == DEFERRED].iloc[0]
        )
    message += f" The last fit that had them warned of {listing(lost)}."
    return Check("breaks", "all", DEFERRED, "warn", message)


def _of_tables(
    fit: Fit, records: Any, rule: Rule, newer: Mapping[str, Any], options: Options
) -> tuple[Fit, list[Check]]:
    if not (tables := refitting.tables(fit._data) if fit._data else {}):
        raise refitting.lacks_records(fit, "update")
    _refuse_others(newer, list(tables))
    appended = {
        name: appending.append(tables[name].table, given, tables[name].layout)
        for name, given in newer.items()
    }
    if records is not None:
        appended |= _to_its_table(records, {n: t for n, t in tables.items() if n not in newer})
    overlaps = {name: _overlap(appended[name], tables[name], rule) for name in appended}
    sources = {tables[n].key: appended[n].without(overlaps[n].reasons) for n in appended}
    data = refitting.read_again(fit._data, sources, fit.interval)
    # A part whose records are the same is not fitted again.
    run = replace(context.current(), compare=options.compare, earlier=dict(fit._family), reused=[])
    with context.within(run):
        new = refitting.fit_again(data, options)
    found = []
    for name in appended:
        analysis = next(each for each in tables[name].analyses if each in new._family)
        found += _told(analysis, appended[name], overlaps[name], data.accounts)
    return new, found


def _to_its_table(records: Any, tables: Mapping[str, FittedTable]) -> dict[str, Appended]:
    """Records go under the one table whose columns they have."""
    found, errors = {}, []
    for name, each in tables.items():
        try:
            found[name] = appending.append(each.table, records, each.layout)
        except InputError as error:
            errors.append(error)
    if len(found) == 1:
        return found
    if not found and len({str(error) for error in errors}) == 1:
        raise errors[0]
    keywords = listing(f"`{name}=`" for name in found or tables) or "a keyword for each"
    why = "" if found else "".join(f" As {n}: {e}" for n, e in zip(tables, errors, strict=True))
    raise InputError(f"Say which table the new records belong to, with one of {keywords}.{why}")


def _overlap(appended: Appended, fitted: FittedTable, rule: Rule) -> Overlap:
    table, is_new, shared = appended.table, appended.is_new, appended.shared_headers
    measures = {table.header(name) for name in table.fields if name != "pipe"}
    named = [table.header(name) for name in (["pipe"] if "pipe" in table.fields else [])]
    named += [table.header(name) for name in table.extra if fitted.key == "survey_file"]
    named += [h for h in shared if h not in measures and _is_like_an_id(h)]
    # The same pipe may be cored again, and the same line surveyed again.
    when: list[str | None] = [h for h in shared if headers.key(h) in ("date", "year")]
    when += [table.header(name) for name in ("age", "tested") if name in table.fields]
    when = [header for header in when if header in shared]
    choices = (table.cells[[header, *when]] for header in named if header in shared)
    ids = next((each for each in choices if overlap.names_each_row(each, is_new)), None)
    are_counts = bool(fitted.layout.count and table.has(fitted.layout.count))
    found = overlap.of_measurements(table.cells[shared], is_new, ids, are_counts, rule)
    if ids is None and rule in ("auto", "skip") and not are_counts:
        measured = table.cells[[header for header in shared if header in measures]]
        overlap.refuse_near_repeats(measured, is_new, found)
    return found


def _is_like_an_id(header: str) -> bool:
    last_word = header.replace("_", " ").replace(".", " ").lower().split()[-1:]
    return bool(_ID_WORDS.intersection(last_word)) or header.endswith(("ID", "Id"))


def _of_values(
    fit: Fit, values: Values, records: Any, rule: Rule, options: Options
) -> tuple[Fit, list[Check]]:
    old, new = values.frame, _like(values.frame, records)
    both = pd.concat([old, new], ignore_index=True)
    for name, levels in fit.details.levels.items():  # The first stays the one compared with.
        words = both[name].astype("str")
        both[name] = pd.Categorical(words, [*levels, *sorted(set(words.dropna()) - set(levels))])
    both = both.fillna({n: usual for n, usual in _OPTIONAL.items() if n not in old})
    is_new = pd.Series(both.index >= len(old))
    if rule in ("auto", "skip"):
        _refuse_later_follow_up(both, is_new)
    found = overlap.of_measurements(both, is_new, None, "weight" in both, rule)
    try:
        updated = values.fit(both.drop(found.reasons.index).reset_index(drop=True), options)
    except InputError as error:
        advice = f"The new values follow the {len(old):,} old ones."
        raise InputError(str(error), advice=advice) from error
    return updated, _of_overlap(fit.analysis, "", is_new, found)


def _refuse_later_follow_up(both: pd.DataFrame, is_new: pd.Series) -> None:
    """The same items, seen again later, repeat their failures but not their survivors' rows."""
    has_failed = both.upper < float("inf")
    is_repeated = both.index.isin(overlap.paired(overlap.keys_of(both), is_new).old)
    failures, survivors = ~is_new & has_failed, ~is_new & ~has_failed
    if len(both[failures].drop_duplicates()) < _FEWEST_FAILURES or is_repeated[survivors].all():
        return
    if is_repeated[failures].mean() >= overlap.MOSTLY:
        raise InputError(
            "The new values repeat the old failures, but not the old survivors. If they are the "
            "same items at a later date, those survivors would count twice.",
            advice=f'For that, set `overlap="replace"`. {overlap.IF_THEY_ARE_NEW}',
        )


def _like(old: pd.DataFrame, records: Any) -> pd.DataFrame:
    """New values under the columns of the old."""
    first = records[0] if isinstance(records, list | tuple) and records else records
    if isinstance(first, str | PathLike | Source):
        table = Table(validated(FileKeys, records), "records", {})
        frame = table.cells[table.used].reset_index(drop=True)
        for name in frame.columns.difference(old.select_dtypes(exclude="number").columns):
            is_infinite = table.peek(name).str.fullmatch("(?i)[+-]?inf")
            numbers = table.peek(name).where(is_infinite).astype(float)
            frame[name] = numbers.fillna(table.numbers(name, strict=False))[table.used].to_numpy()
    elif isinstance(records, Mapping) or hasattr(records, "columns"):
        frame = arguments.table("records", records).reset_index(drop=True)
    else:
        frame = pd.DataFrame({"lower": arguments.numbers("records", records).ravel()})
    if frame.shape[1] == 1:
        frame = frame.set_axis(["lower"], axis=1)
    if "lower" in frame and "upper" not in frame:
        frame = frame.assign(upper=frame["lower"])
    if "weight" in old and "weight" not in frame:
        frame = frame.assign(weight=1.0)
    lacking = [name for name in old if name not in frame]
    others = [name for name in frame if name not in [*old, *_OPTIONAL]]
    if lacking or others or frame.empty:
        fault = f"lack {listing(lacking)}" if lacking else f"have {listing(others) or 'no rows'}"
        raise InputError(
            f"The new values {fault}.", advice=f"Give a frame or a dict of {listing(old.columns)}."
        )
    flags = frame.select_dtypes("bool").columns.intersection(old.select_dtypes("number").columns)
    frame = frame.astype(dict.fromkeys(flags, float))
    if "group" in old:
        frame = frame.assign(group=arguments.labels("group", frame["group"]))
    labelled = old.select_dtypes(exclude="number")
    return frame.assign(**{name: _as_labelled(old[name], frame[name]) for name in labelled})


def _as_labelled(old: pd.Series, new: pd.Series) -> pd.Series:
    """A label that differs from an old one only in case, or as 2.0 does from 2, is that one."""
    known, words = pd.Series(old.astype("str").unique()), new.astype("str")
    spelled = pd.Series(known.array, overlap.keys_of(known.to_frame()))
    same = overlap.keys_of(words.to_frame()).map(spelled[~spelled.index.duplicated(keep=False)])
    return same.fillna(words)


def _told(
    analysis: str, appended: Appended, found: Overlap, accounts: Sequence[Account]
) -> list[Check]:
    """What became of the new rows: those that repeat, and any others that were not fitted."""
    table = appended.table
    new = table.places[appended.is_new]
    name = listing(new.file.unique(), 3) + ": "
    said = _of_overlap(analysis, name, appended.is_new, found)
    further = new[~new.index.isin(found.new) & table.used[new.index]]
    aside = next(each for each in accounts if each.section == table.section).set_aside
    reasons = aside[aside.counted_as == ""].merge(further).reason
    if len(reasons):
        why = "; ".join(f"{count:,} × {reason}" for reason, count in reasons.value_counts().items())
        message = (
            f"{name}{len(reasons):,} of the {len(further):,} further rows are not fitted ({why})."
        )
        if reasons.str.startswith("outside").any():
            message += " A part year is kept until an update completes it. `years` sets the period."
        is_notable = len(reasons) > _NOTABLE_SHARE * len(further)
        said.append(Check(analysis, "all", UPDATE, "warn" if is_notable else "pass", message))
    return said


def _of_overlap(analysis: str, name: str, is_new: pd.Series, found: Overlap) -> list[Check]:
    rows, repeats = int(is_new.sum()), len(found.new)
    message = f"{name}{rows - repeats:,} of {rows:,} new rows were added."
    if repeats:
        message += f" The other {repeats:,} are old records, and count once."
    if dropped := len(found.reasons.index.difference(found.old).difference(found.new)):
        message += f" Old rows left out: {dropped:,}."
    warnings = [Check(analysis, "all", UPDATE, "warn", name + each) for each in found.warnings]
    return [Check(analysis, "all", UPDATE, "pass", message), *warnings]


def _with_changes(new: Fit, old: Fit, found: Sequence[Check]) -> Fit:
    records = []
    for name, record in new._family.items():
        before = _estimates(old._family[name]) if name in old._family else _estimates(record)[:0]
        kept = [check for check in checks.from_table(record.checks) if check.check != UPDATE]
        every = checks.table([*kept, *(check for check in found if check.analysis == name)])
        changed = changes.between(before, _estimates(record))
        records.append(replace(record, checks=every).with_details(changes=changed))
    if type(new) is Fit:
        return replace(Fit._of(records[0]), _data=new._data)
    made = new._made(records, new._data, new._options)
    return replace(made, _files=[*dict.fromkeys([*old._files, *made._files])])


def _estimates(record: FitRecord) -> pd.DataFrame:
    table = with_priors(record, Parameters.of(record)).assign(analysis=record.analysis)
    return table[~table.parameter.isin(record.details.constants)]

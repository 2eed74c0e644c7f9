"""`update`, against a fresh fit to all the records."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import pipefit
from pipefit import InputError, Source
from pipefit.datasets.simulated.breaks import Material, Utility, simulate

ML = {"method": "ml", "check": False, "draws": 400}
YEARS = np.arange(2000, 2020)
COUNTS = pd.DataFrame(
    {"year": YEARS, "breaks": np.random.default_rng(0).poisson(60 * 1.02 ** (YEARS - 2000))}
)
load = pipefit.datasets.load


def agree(updated, fresh, within=0.03):
    """To a share of each interval's width."""
    ours, theirs = updated.parameters, fresh.parameters
    assert type(updated) is type(fresh)
    assert ours[["group", "parameter"]].equals(theirs[["group", "parameter"]])
    width = (theirs.upper - theirs.lower).clip(upper=1e300)
    assert ((ours.estimate - theirs.estimate).abs() <= within * width + 1e-9).all()


def said(fit, verdict):
    rows = fit.checks[(fit.checks.check == "update") & (fit.checks.verdict == verdict)]
    return " ".join(rows.message)


def of_counts(counts, **keys):
    return pipefit.fit_breaks(counts, **{"installed": 1960, "length_km": 200, **ML, **keys})


@pytest.fixture(scope="module")
def counted():
    return of_counts(COUNTS[:-2])


@pytest.fixture(scope="module")
def network():
    materials = {"CI": Material(300, 60, (1940, 1965), {"n0": 0.15, "a1": 0.03, "year_cv": 0.1})}
    made = simulate(Utility(materials, (2005, 2019), pipe_cv=0.5), np.random.default_rng(0))
    log, pipes = sorted(made[:2], key=lambda table: "date" not in table)
    log = log.assign(date=pd.to_datetime(log.date)).drop_duplicates()
    return log.sort_values("date", ignore_index=True), pipes


@pytest.fixture(scope="module")
def logged(network):
    log, pipes = network
    return pipefit.fit_breaks(log[log.date < "2019"], pipes, years=(2006, 2018), **ML)


def test_a_new_year_of_counts_gives_the_fresh_fit_and_leaves_the_old_alone(counted):
    before, new = counted.parameters, COUNTS[-2:].copy()
    updated = counted.update(new)
    agree(updated, fresh := of_counts(COUNTS))
    row = updated.changes.set_index("parameter").loc["a1"]
    assert row.before == counted.estimates("all")["a1"]
    assert row.after == pytest.approx(fresh.estimates("all")["a1"], abs=1e-4)
    assert_frame_equal(counted.parameters, before)
    assert_frame_equal(new, COUNTS[-2:])
    assert counted.changes.empty and "Updated" not in repr(counted)
    assert "2 of 2 new rows were added" in repr(updated)


def test_a_corrected_count_replaces_the_old_and_is_named(counted):
    corrected = COUNTS.assign(breaks=COUNTS.breaks.mask(COUNTS.year == 2015, 99))
    updated = counted.update(corrected[10:].rename(columns={"year": "Yr", "breaks": "failures"}))
    assert updated.details.yearly.breaks.tolist() == corrected.breaks.tolist()
    assert f"2015 ({COUNTS.breaks[15]} to 99)" in said(updated, "warn")
    kept = counted.update(corrected[10:], overlap="skip")
    assert kept.details.yearly.breaks.tolist() == COUNTS.breaks.tolist()


def test_an_update_is_updated_again_saved_and_reported(counted, tmp_path, undrawn):
    twice = counted.update(COUNTS[-2:-1]).update(COUNTS[-3:])
    assert twice.details.yearly.breaks.tolist() == COUNTS.breaks.tolist()
    twice.save(tmp_path / "fit.nc")
    loaded = pipefit.load(tmp_path / "fit.nc")["breaks"]
    assert_frame_equal(loaded.changes, twice.changes, check_dtype=False)
    assert_frame_equal(pickle.loads(pickle.dumps(twice)).changes, twice.changes)
    results = pipefit.report(twice)
    assert_frame_equal(results["parameter_changes"], twice.changes)
    assert "What the update changed" in results.html()
    assert len(results["set_aside"]) == 2


@pytest.mark.slow
def test_loaded_counts_are_updated_as_they_are(tmp_path):
    rng = np.random.default_rng(0)
    counts = pd.concat([COUNTS.assign(material=name) for name in ("CI", "DI")])
    counts = counts.assign(length_km=counts.year - 1900.0, frost=rng.normal(size=40))
    keys = {"group_by": "material", "covariates": "frost", "priors": {"a1": (0, 0.02)}, **ML}
    pipefit.fit_breaks(counts[counts.year < 2019], **keys).save(tmp_path / "fit.nc")
    updated = pipefit.load(tmp_path / "fit.nc")["breaks"].update(counts[counts.year >= 2018])
    agree(updated, pipefit.fit_breaks(counts, **keys))
    assert "The other 2 are old records" in said(updated, "pass")


def test_a_loaded_fit_says_how_to_get_its_records_back(network, logged, tmp_path):
    log, pipes = network
    logged.save(tmp_path / "fit.nc")
    loaded = pipefit.load(tmp_path / "fit.nc")["breaks"]
    with pytest.raises(InputError, match=r"fit_breaks\(breaks, pipes, fit=saved\)"):
        loaded.update(log)
    again = pipefit.fit_breaks(log[log.date < "2019"], pipes, years=(2006, 2018), fit=loaded)
    updated = again.update(log)
    assert (updated.details.last_year, updated.method, updated.size) == (2019, "ml", 400)


def test_the_old_file_may_be_overwritten_or_gone(tmp_path):
    COUNTS[:-2].to_csv(path := tmp_path / "counts.csv", index=False)
    fit = of_counts(path)
    COUNTS[-2:].to_csv(path, index=False)
    assert fit.update(path).details.yearly.breaks.tolist() == COUNTS.breaks.tolist()


def test_a_new_group_joins_a_table_with_a_column_for_each():
    wide = COUNTS.rename(columns={"breaks": "CI"}).assign(DI=COUNTS.breaks[::-1].to_numpy())
    fit = pipefit.fit_breaks(wide[:-2], group_by="material", **ML)
    updated = fit.update(wide.assign(PVC=3)[-5:])
    totals = updated.details.yearly.groupby("group").breaks.sum().to_dict()
    assert totals == {"CI": wide.CI.sum(), "DI": wide.DI.sum(), "PVC": 15}
    assert updated.changes.query("group == 'PVC'").before.isna().all()


@pytest.mark.slow
def test_a_year_of_a_log_moves_the_stated_years_on(network, logged):
    log, pipes = network
    fresh = pipefit.fit_breaks(log, pipes, years=(2006, 2019), **ML)
    for new in (log[log.date >= "2019"], log[log.date >= "2017-06"], log[::-1]):
        updated = logged.update(new)
        assert_frame_equal(updated.details.yearly, fresh.details.yearly)
        agree(updated, fresh)
        assert not said(updated, "warn")


def test_a_part_year_waits_for_the_rest(network, logged):
    log = network[0]
    spring = logged.update(log[log.date.between("2019", "2019-05-31")])
    assert spring.details.last_year == 2018 and "not fitted" in said(spring, "warn")
    whole = spring.update(log[log.date > "2019-05-31"])
    assert whole.details.yearly.breaks.iloc[-1] == (log.date >= "2019").sum()


def test_a_later_export_corrects_the_old_and_late_entries_only_add(network, logged):
    log, old = network[0], logged.details.yearly.breaks.sum()
    export = log[log.date.between("2016", "2018-12-31")].copy()
    export.loc[export.index[20], "date"] += pd.Timedelta(days=1)
    corrected = logged.update(export)
    assert corrected.details.yearly.breaks.sum() == old
    assert "withdrawn: 1." in said(corrected, "warn")
    late = export.iloc[[0, 20, -1]]
    assert logged.update(late).details.yearly.breaks.sum() == old + 1


@pytest.mark.slow
def test_new_records_are_read_as_the_old_were_unless_they_say_otherwise(network):
    log = network[0].assign(kind="MAIN")
    text = log.assign(date=log.date.dt.strftime("%d/%m/%Y")).rename(columns={"date": "WHEN"})
    source = Source(text[log.date < "2019"], columns={"date": "WHEN"}, keep={"kind": "MAIN"})
    fit, recent = pipefit.fit_breaks(source, length_km=60, **ML), log.date >= "2018-07"
    american = log[recent].assign(date=log.date.dt.strftime("%m/%d/%Y"))
    bare = Source(log[recent].drop(columns="kind"), keep={})
    for new in (text[recent], log[recent], american, bare):
        assert fit.update(new).details.yearly.breaks.sum() == len(log)
    with pytest.raises(InputError, match="no column 'kind'"):
        fit.update(log[recent].drop(columns="kind"))
    with pytest.raises(InputError, match="no column 'WHEN'"):
        fit.update(log[recent].drop(columns="date"))


def test_breaks_are_matched_on_what_both_tables_know(network):
    log = network[0]
    fit, recent = pipefit.fit_breaks(log[log.date < "2019"][["date"]], **ML), log.date >= "2017"
    by_year = pd.DataFrame({"year": log.date.dt.year[recent]})
    for new in (log[recent], by_year):
        assert fit.update(new).details.yearly.breaks.sum() == len(log)
    with pytest.raises(InputError, match="are counts"):
        fit.update(by_year.value_counts().reset_index(name="breaks"))


def test_a_newer_inventory_takes_the_place_of_the_old(network, logged):
    log, pipes = network
    more = pd.concat([pipes, pipes[:1].assign(id=99_999, installed=2018)], ignore_index=True)
    fresh = pipefit.fit_breaks(log, more, years=(2006, 2019), **ML)
    assert_frame_equal(logged.update(log, pipes=more).details.yearly, fresh.details.yearly)


def test_a_new_year_needs_its_weather():
    weather = pd.DataFrame({"year": YEARS, "frost": np.random.default_rng(1).normal(size=20)})
    fit = of_counts(COUNTS[:-2], terms=[pipefit.Weather(weather[:-2], "frost")])
    assert "no complete weather" in said(fit.update(COUNTS[-2:]), "warn")
    assert fit.update(COUNTS[-2:], weather=weather).details.last_year == 2019
    with pytest.raises(InputError, match="lacks 2000"):
        fit.update(COUNTS[-2:], weather=weather[5:])


@pytest.mark.slow
def test_no_check_of_the_old_records_is_shown_as_current(network):
    log, pipes = network
    fit = pipefit.fit_breaks(log[log.date < "2019"], pipes, method="ml", draws=400)
    quick, checked = fit.update(log), fit.update(log, check=True)
    assert quick.details.backtest.empty and quick.details.comparison.empty
    assert "left out the" in repr(quick) and "left out the" in repr(quick.update(log))
    later, now, before = (set(f.diagnose().table.p_value.dropna()) for f in (quick, checked, fit))
    assert later == now != before and len(now) > quick.checks.p_value.nunique()
    assert len(checked.details.backtest) and "left out the" not in repr(checked)


def of_cores(cores, **keys):
    return pipefit.fit_degradation(cores, original_strength_mpa=27, **(ML | keys))


@pytest.mark.parametrize("first", [40, 30, 0])
def test_cores_count_once_in_any_order(first):
    cores = load("simulated-cores")
    updated = of_cores(cores[:40]).update(cores[first:].sample(frac=1, random_state=0))
    assert updated.details.sample.weight.sum() == len(cores)
    agree(updated, of_cores(cores))


@pytest.mark.slow
def test_a_bayesian_update_keeps_its_priors():
    cores, keys = load("simulated-cores"), {"method": "bayes", "priors": {"shape": (4, 5)}}
    updated = of_cores(cores[:40], **keys).update(cores[40:])
    assert updated.method == "bayes"
    agree(updated, of_cores(cores, **keys))


def test_an_id_tells_a_corrected_core_from_a_new_one():
    cores = load("simulated-cores").assign(core_id=[f"C{i}" for i in range(60)])
    export = cores.assign(strength_mpa=cores.strength_mpa.mask(cores.index == 3, 20.0))
    fit = of_cores(cores[:40])
    for updated in (
        fit.update(export),
        fit.update(export[3:4], overlap="replace").update(cores[40:]),
    ):
        agree(updated, of_cores(export), 1e-6)
    twin = cores[:1].assign(core_id="C99")
    assert fit.update(twin).details.sample.weight.sum() == 41


def test_heaped_holidays_are_not_lost():
    sizes = pd.DataFrame({"area_cm2": np.random.default_rng(0).lognormal(1, 1, 100).round() + 1})
    fit = pipefit.fit_holidays(sizes[:60], **ML)

    def count(new, **keys):
        return fit.update(new, **keys).details.sample.weight.sum()

    assert count(sizes[60:]) == count(sizes) == count(sizes[45:]) == 100
    assert 'set `overlap="skip"`' in said(fit.update(sizes[60:]), "warn")
    with pytest.raises(InputError, match="another order"):
        fit.update(sizes.sort_values("area_cm2"))
    assert count(sizes.sort_values("area_cm2"), overlap="replace") == 100
    assert count(sizes, overlap="add") == 160


def test_other_units_and_decimal_marks_are_converted(tmp_path):
    sizes = load("simulated-holiday-sizes")
    new = pd.DataFrame({"area_mm2": sizes.area_cm2[80:] * 100.0, "crew": "A"})
    new.to_csv(tmp_path / "new.csv", sep=";", decimal=",", index=False)
    updated = pipefit.fit_holidays(sizes[:80], **ML).update(tmp_path / "new.csv")
    agree(updated, pipefit.fit_holidays(sizes, **ML), 1e-6)


def test_an_id_with_a_point_is_kept_where_decimal_marks_differ(network, tmp_path):
    log, pipes = network
    dotted = {id_: f"7.{100 + number}" for number, id_ in enumerate(pipes.iloc[:, 0])}
    log, pipes = log.replace(dotted), pipes.replace(dotted)
    fit = pipefit.fit_breaks(log[log.date < "2019"], pipes, years=(2006, 2018), **ML)
    log[log.date >= "2019"].to_csv(tmp_path / "new.csv", sep=";", index=False)
    updated = fit.update(Source(tmp_path / "new.csv", decimal=","))
    agree(updated, pipefit.fit_breaks(log, pipes, years=(2006, 2019), **ML))


@pytest.mark.parametrize("differs", ["in an unused column", "in rounding"])
def test_a_whole_export_that_differs_a_little_is_not_counted_twice(differs):
    cores = load("simulated-cores")[["age", "strength_mpa"]]
    keys = {"original_strength_mpa": 27, "sampled": "unselected", **ML}
    fit = pipefit.fit_degradation(cores[:40].assign(exported="2023-01-01"), **keys)
    export = cores.assign(exported="2024-01-01")
    if differs == "in rounding":
        export = cores[["age"]].assign(strength_psi=(145.0377 * cores.strength_mpa).round())
    with pytest.raises(InputError, match="might count twice"):
        fit.update(export)
    fresh = pipefit.fit_degradation(cores, **keys)
    agree(fit.update(export, overlap="replace"), fresh)
    agree(fit.update(export[40:]), fresh)


def test_a_stated_location_is_not_moved_to_other_covariates():
    tests = load("simulated-fatigue")
    fit = pipefit.fit_durability(fatigue=tests[:12], priors={"fatigue.mu": 14}, **ML)
    with pytest.raises(InputError, match="The prior on mu holds at ln_stress = "):
        fit.update(tests[12:])


def test_labels_that_arrive_as_floats_join_the_old(rng):
    values, sizes = 10 * rng.weibull(2, 60), np.tile([100, 150], 30)
    new = {"lower": values[40:], "group": 1.0 * sizes[40:]}
    grouped = pipefit.fit_distribution(values[:40], group=sizes[:40], **ML).update(new)
    agree(grouped, pipefit.fit_distribution(values, group=sizes, **ML))
    frame = pd.DataFrame({"dn": pd.Categorical(sizes)})
    fit = pipefit.fit_distribution(values[:40], covariates=frame[:40], **ML)
    updated = fit.update({"lower": values[40:], "dn": 1.0 * sizes[40:]})
    agree(updated, pipefit.fit_distribution(values, covariates=frame, **ML))


def test_records_find_their_own_table():
    sizes, survey = load("simulated-holiday-sizes"), load("simulated-holiday-survey")
    fit = pipefit.fit_holidays(sizes, survey=survey[:-3], **ML)
    agree(fit.update(survey[-3:]), pipefit.fit_holidays(sizes, survey=survey, **ML))
    pits, tests = load("simulated-pits"), load("simulated-fatigue")
    iron = pipefit.fit_durability(pits=pits[:50], fatigue=tests[:18], **ML)
    updated = iron.update(pits[50:], fatigue=tests)
    agree(updated, pipefit.fit_durability(pits=pits, fatigue=tests, **ML))
    assert set(updated.changes.analysis) == {"pit_depth", "pit_growth", "fatigue"}
    with pytest.raises(InputError, match="Say which table"):
        iron.update(sizes)


def test_a_distribution_is_updated_even_after_loading(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"lower": 50 * rng.weibull(2, 40), "soil": rng.choice(["b", "c"], 40)})
    frame = frame.assign(upper=frame.lower.where(frame.lower < 70, np.inf))
    frame.loc[35:, "soil"] = "d"
    keys = {"priors": {"shape": 2}, "check": False, "draws": 400}
    pipefit.fit_distribution(frame[:30], **keys).save(tmp_path / "fit.nc")
    frame[20:].to_csv(tmp_path / "new.csv", index=False)
    loaded = pipefit.load(tmp_path / "fit.nc")["weibull"]
    for new in (frame[30:], tmp_path / "new.csv"):
        agree(loaded.update(new), pipefit.fit_distribution(frame, **keys), 1e-4)
    with pytest.raises(InputError, match="lack soil"):
        loaded.update([3.0, 4.0])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "Give `update` the new records"),
        ({"records": COUNTS, "overlap": "merge"}, "The choices are: auto, add"),
        ({"records": COUNTS, "priors": {"a1": 0}}, "takes no `priors`"),
        ({"records": COUNTS, "pipes": COUNTS}, "has no `pipes`"),
        ({"records": COUNTS[["year"]]}, "no column 'breaks'"),
        ({"records": 3}, "path"),
    ],
)
def test_bad_arguments(counted, keys, message):
    with pytest.raises(InputError, match=message):
        counted.update(**keys)


def test_stated_values_cannot_be_updated():
    fit = pipefit.fit_breaks(given={"n0": 0.1, "a1": 0.03}, installed=1960, length_km=50)
    with pytest.raises(InputError, match="Nothing was fitted"):
        fit.update(COUNTS)


@pytest.mark.parametrize("keys", [{}, {"length_km": 100, "installed": 1960}])
def test_a_loaded_table_of_counts_takes_more_years_like_its_own(keys, tmp_path):
    years = np.arange(1995, 2025)
    counts = pd.DataFrame({"year": years, "breaks": np.round(20 * 1.03 ** (years - 1995))})
    pipefit.fit_breaks(counts[:25], **keys, **ML).save(tmp_path / "fit.nc")
    later = pipefit.load(tmp_path / "fit.nc")["breaks"].update(counts[25:])
    fresh = pipefit.fit_breaks(counts, **keys, **ML)
    assert later.estimates("all")["a1"] == pytest.approx(fresh.estimates("all")["a1"], abs=1e-4)


def test_a_later_look_at_the_same_items_does_not_count_the_survivors_twice():
    lives = 50 * np.random.default_rng(0).weibull(2, 100)

    def seen_at(age):
        return {"lower": np.minimum(lives, age), "upper": np.where(lives > age, np.inf, lives)}

    fit = pipefit.fit_distribution(**seen_at(30), check=False)
    with pytest.raises(InputError, match=r"count twice.*replace"):
        fit.update(seen_at(40))
    later, fresh = (
        fit.update(seen_at(40), overlap="replace"),
        pipefit.fit_distribution(**seen_at(40)),
    )
    assert later.estimates("all") == pytest.approx(fresh.estimates("all"))

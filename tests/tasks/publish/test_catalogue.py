"""Which run is followed and which are deleted. Expected values are by hand, from the rules."""

from datetime import date, timedelta

import polars as pl

from consignflow.tasks.publish import Catalogue, Listed

FIRST = date(2021, 3, 1)


def day(number):
    return FIRST + timedelta(number)


def made(on, as_of=None, backfill=False, hour=12):
    run_id = f"{day(on):%Y%m%d}T{hour:02}0000000000Z-abcd"
    return Listed(run_id, day(on if as_of is None else as_of), backfill)


def catalogue(*runs):
    return Catalogue(tuple(sorted(runs)))


def surplus(runs, keep):
    return set(catalogue(*runs).surplus([run.id for run in runs], runs[-1], keep))


def test_the_previous_run_is_the_last_made_of_the_latest_date():
    first, again, earlier, later = made(0), made(0, hour=13), made(1, -30), made(5)
    runs = catalogue(first, again, earlier, later)
    found = [runs.previous(day(number)) for number in (-31, -30, -1, 0, 4, 5)]
    assert found == [None, earlier.id, earlier.id, again.id, again.id, later.id]


def test_a_night_follows_a_backfill_only_for_want_of_a_live_run():
    live, backfill = made(0), made(1, 0, backfill=True)
    assert catalogue(live, backfill).previous(day(1)) == live.id
    assert catalogue(live, backfill).previous(day(1), for_backfill=True) == backfill.id
    assert catalogue(backfill).previous(day(1)) == backfill.id


def test_a_mistyped_date_is_passed_over_even_when_it_comes():
    live = made(0)
    for ahead in (10, 31, 365):
        typo, eve = made(0, ahead, hour=13), made(ahead - 1)
        assert catalogue(live, typo).previous(day(1)) == live.id
        assert catalogue(live, typo).later_plan(day(1), today=day(1)) is None
        assert catalogue(live, typo).later_plan(day(-1), today=day(1)) == day(0)
        assert catalogue(live, typo, eve).previous(day(ahead)) == eve.id
        assert catalogue(live).is_far_ahead(typo) == (ahead > 10)
        assert surplus([live, typo, made(0, ahead, hour=14)], keep=1) == {typo.id}


def test_nights_planned_ahead_on_one_day_follow_each_other():
    nights = [made(0, number, hour=10 + number) for number in range(5)]
    assert catalogue(*nights).previous(day(5)) == nights[-1].id
    assert catalogue(*nights).later_plan(day(2), today=nights[-1].made_on) == day(4)


def test_each_kind_deletes_only_its_own_and_never_the_live_plan():
    nights = [made(0), made(1), made(2)]
    backfills = [made(3, -30 + number, True, 10 + number) for number in range(3)]
    unflagged = [made(4, -30 + number, False, 10 + number) for number in range(3)]
    assert surplus(nights + backfills, keep=2) == {backfills[0].id}
    assert surplus([*nights, *backfills, made(4)], keep=2) == {nights[0].id, nights[1].id}
    assert surplus(nights + unflagged, keep=2) == {nights[0].id, nights[1].id, unflagged[0].id}


def test_runs_of_any_release_are_read_once(out):
    old, new, damaged, unfinished = made(0), made(1, -5, True), made(2), made(3)
    for run in (old, new, damaged, unfinished):
        (out / "runs" / run.id).mkdir(parents=True)
    record = lambda run: out / "runs" / run.id / "run.parquet"  # noqa: E731
    pl.DataFrame({"run_id": [old.id]}).write_parquet(record(old))
    pl.DataFrame({"as_of": [new.as_of], "backfill": [True]}).write_parquet(record(new))
    record(damaged).write_text("damaged")
    (out / ".catalogue.json").write_text("[damaged")
    found = Catalogue.at(str(out))
    guessed = Listed(damaged.id, damaged.made_on, is_guessed=True)
    assert found.runs == (Listed(old.id, old.made_on), new, guessed)

    (out / ".catalogue.json").write_text(found.as_cache())
    record(new).write_text("not read again")
    assert Catalogue.at(str(out)) == found

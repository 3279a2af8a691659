"""Each column's type is recognised, and its fills keep to that type and to its range."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from completion_support import filled, hide
from support import EXPORTS, TABLES

import ebmc_cli
from ebmc_cli import EbmcError, Imputer, ReadOptions, complete

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def people():
    generator, rows = np.random.default_rng(0), 400
    sex, team = generator.choice(["f", "m"], rows), generator.choice(list("abcd"), rows)
    height = 163 + 14 * (sex == "m") + 5 * generator.normal(size=rows)
    pay = 30 + 20 * (team == "b") + 3 * generator.normal(size=rows)
    return pd.DataFrame({"sex": sex, "team": team, "height": height, "pay": pay})


@pytest.mark.parametrize(
    ("name", "types"),
    [
        ("ids.csv", ["id"] * 3 + ["number"] * 3),
        ("binary.csv", ["number"] * 3 + ["category"] * 2),
        ("labelled.sav", ["id", "category", "number"] + ["ordered levels"] * 6),
        ("late-text.csv", ["number", "ordered levels", *["number"] * 3, "category"]),
    ],
)
def test_the_preview_shows_each_columns_type(name, types):
    assert ebmc_cli.preview(TABLES / name).types == types


def test_the_preview_knows_dates_ticks_and_free_text(ebmc):
    types = ebmc_cli.preview(TABLES / "ticks.xlsx").types
    assert (types[1], types[-4:]) == ("date", ["free text", *["tick box"] * 3])
    assert "tick box" in ebmc("preview", TABLES / "ticks.xlsx").out


@pytest.mark.parametrize(
    "name", ["weather.csv", "tiny.csv", "spaces-in-headings.tsv", "late-text.csv"]
)
def test_a_plain_table_needs_no_option(ebmc, name):
    old, new, said = filled(ebmc, name)
    assert new.select_dtypes("number").notna().all().all()
    pd.testing.assert_frame_equal(new.where(old.notna()), old, check_dtype=False)
    assert ("too few" in said) == (name == "tiny.csv")


def test_ids_are_not_made_up(ebmc):
    for flags in ([], ["--fill", "all"]):
        old, new, said = filled(ebmc, "ids.csv", *flags)
        assert new.isna().sum().tolist() == [0, *old[["household_id", "zip"]].isna().sum(), 0, 0, 0]
        assert "30 cells unfilled in 'household_id', 'zip'" in said


def test_a_first_column_of_text_with_blanks_is_no_id(ebmc):
    old, new, _ = filled(
        ebmc, "first-text.csv", "--labels", "nie,selten,manchmal,oft,immer", "--round"
    )
    assert new.isna().sum().tolist() == [old.iloc[:, 0].isna().sum(), *[0] * 6]


@pytest.mark.parametrize("name", ["visits.csv", "sparse-labs.csv", "skewed.csv"])
@pytest.mark.parametrize("flags", [[], ["--draws", "3"]])
def test_fills_stay_in_their_own_columns_range(ebmc, name, flags):
    old, new, _ = filled(ebmc, name, *flags)
    old = old.select_dtypes("number")
    assert new[list(old)].notna().to_numpy().mean() > old.notna().to_numpy().mean()
    assert (new[list(old)].min() >= old.min()).all()
    assert (new[list(old)].max() <= old.max()).all()


def test_a_short_scale_keeps_its_range_beside_a_longer_one_in_a_small_table():
    generator = np.random.default_rng(0)
    trait = generator.normal(size=(30, 1)) + 0.2 * generator.normal(size=(30, 5))
    values = np.column_stack([(3 + 1.5 * trait[:, :4]).round().clip(1, 5), trait[:, 4] > 0])
    values[np.argsort(trait[:, 0])[-6:], 4] = np.nan
    assert complete(values)[:, 4].max() <= 1


def test_a_marker_may_belong_to_one_column(ebmc):
    refusal = ebmc("complete", TABLES / "zero-codes.csv", "-o", "o.csv", "--missing", 0, status=2)
    assert "'outcome'" in refusal.err
    old, new, _ = filled(ebmc, "zero-codes.csv", "--missing", "insulin=0")
    assert (new != old).sum().to_dict() == dict.fromkeys(old, 0) | {
        "insulin": (old.insulin == 0).sum()
    }
    model = ebmc_cli.fit(
        TABLES / "zero-codes.csv", read=ReadOptions(layout="wide", missing="insulin=0")
    )
    assert model.describe()["n_ratings"] == old.size - (old.insulin == 0).sum()
    with pytest.raises(EbmcError, match="matches no column"):
        complete(old, read=ReadOptions(missing="insolin=0"))


def test_a_workbook_changes_only_where_it_is_filled(ebmc):
    done = ebmc("complete", TABLES / "staff.xlsx", "-o", "out.xlsx", "--round")
    old, new = (openpyxl.load_workbook(path) for path in (TABLES / "staff.xlsx", "out.xlsx"))
    assert new.sheetnames == old.sheetnames
    pairs = [
        (a, b)
        for name in old.sheetnames
        for rows in zip(old[name].iter_rows(), new[name].iter_rows(), strict=True)
        for a, b in zip(*rows, strict=True)
    ]
    changed = [
        (a, b) for a, b in pairs if (a.value, a.fill.fgColor.rgb) != (b.value, b.fill.fgColor.rgb)
    ]
    assert f"{len(changed)} cells filled" in done.out
    assert {(a.value, b.fill.fgColor.rgb) for a, b in changed} == {(None, "FFFFF2CC")}
    answers = pd.read_excel("out.xlsx", "Responses", header=2)
    assert (answers.iloc[:, 16].isna() == (answers.iloc[:, 15] == "No")).all()
    for part in ("freeze_panes", "auto_filter", "data_validations"):
        assert getattr(new["Responses"], part) == getattr(old["Responses"], part)


@pytest.mark.parametrize("flags", [[], ["--fill", "all"]])
def test_tick_boxes_keep_their_ticks(ebmc, flags):
    ebmc("complete", TABLES / "ticks.xlsx", "-o", "out.csv", *flags)
    ticks = pd.read_csv("out.csv", skiprows=2).filter(like="Uses:")
    assert ticks.sum().tolist() == [170, 178, 189]
    assert ticks.isna().any().all() == (not flags)


def test_categories_inform_and_are_filled_with_their_own_words():
    whole = people()
    old = hide(whole)
    new = complete(old)
    assert new[["sex", "team"]].equals(old[["sex", "team"]])
    known = old.height.isna() & old.sex.notna()
    assert (new.height - whole.height)[known].std() < 6 < whole.height.std()
    new = complete(old, fill="all")
    assert new.notna().all().all()
    assert (new.sex == whole.sex)[old.sex.isna() & old.height.notna()].mean() > 0.85
    assert set(new.team) == set("abcd")


def test_a_category_of_very_many_levels_does_no_harm():
    whole = people()
    old = hide(whole).assign(town=np.random.default_rng(1).integers(0, 150, 400).astype(str))
    old["town"] = ("town " + old.town).mask(old.pay.isna())
    errors = [(complete(t).height - whole.height).std() for t in (old, old.drop(columns="town"))]
    assert errors[0] < 1.01 * errors[1]
    assert set(complete(old, fill="town", draws=2).town) <= set(old.town.dropna())


def test_a_code_gets_the_likeliest_level_and_not_the_middle_one(ebmc):
    old, new, _ = filled(ebmc, "nominal.csv", "--categories", "transport")
    counts = old.transport.value_counts()
    assert set(new.transport[old.transport.isna()]) <= set(counts.index[:2])


@pytest.mark.parametrize(
    ("suffix", "read"), [("sav", pyreadstat.read_sav), ("dta", pyreadstat.read_dta)]
)
def test_a_statistical_file_comes_back_with_its_labels_and_codes(ebmc, suffix, read):
    source = TABLES / f"labelled.{suffix}"
    assert "216 cells filled" in ebmc("complete", source, "-o", f"out.{suffix}", "--round").out
    (old, before), (new, after) = (
        read(str(p), user_missing=True) for p in (source, f"out.{suffix}")
    )
    for part in ("variable_value_labels", "column_labels", "missing_ranges"):
        assert getattr(after, part) == getattr(before, part)
    cells = new.filter(like="q").stack()
    assert (cells.isin([8, "a"]).sum(), cells.isin([1, 2, 3, 4, 5]).sum()) == (48, 1800 - 48)
    assert new.region.astype(float).equals(old.region.astype(float))
    assert ebmc_cli.fit(source).items == [f"q{at}" for at in range(1, 7)]


def test_frames_keep_their_types():
    old = hide(people()).astype({"sex": "category", "team": "string", "pay": "float32"})
    old["member"] = (people().height > 170).astype("boolean").mask(old.sex.isna())
    new = complete(old, fill="all", draws=1).drop(columns="draw")
    assert new.dtypes.equals(old.dtypes)
    assert new.notna().all().all()
    polars = pl.from_pandas(old)
    assert complete(polars, fill="all", draws=1).drop("draw").schema == polars.schema


def test_the_imputer_takes_categories_by_type_name_position_or_mask():
    old = hide(people()).astype({"sex": "category"})
    new = Imputer().fit(old).transform(old[:50])
    pd.testing.assert_frame_equal(new, complete(old, fill="all")[:50])
    codes = old.assign(
        sex=old.sex.cat.codes.replace(-1, np.nan), team=old.team.map("abcd".find, "ignore")
    )
    for which in (["sex", "team"], [0, 1], [True, True, False, False]):
        values = Imputer(categorical_features=which).fit_transform(codes)
        assert set(values[:, 1]) == {0, 1, 2, 3}
    with pytest.raises(EbmcError, match="no column"):
        Imputer(categorical_features=["town"]).fit(codes)


def test_tickets_limits_and_amounts_stop_nothing(tmp_path):
    whole, generator = people(), np.random.default_rng(0)
    old = hide(whole[["height"]].round(1).assign(pay=(1000 * whole.pay).map("${:,.0f}".format)))
    old["ticket"] = generator.choice(["PC ", "", ""], 400) + generator.integers(
        1e5, size=400
    ).astype(str)
    old["crp"] = hide(pd.Series(generator.lognormal(size=400).round(1))).map(
        lambda value: "<0.3" if value < 0.3 else value
    )
    old.assign(team=whole.team).to_csv(tmp_path / "in.csv", index=False)
    complete(tmp_path / "in.csv", output=tmp_path / "out.csv", fill="all")
    new = pd.read_csv(tmp_path / "out.csv")
    assert new.notna().all().all()
    assert ((new.crp == "<0.3") == (old.crp == "<0.3")).all()
    pay = new.pay.str.replace(r"[$,]", "", regex=True).astype(float) / 1000
    assert (pay - whole.pay)[old.pay.isna()].std() < 4


def test_empty_rows_below_a_table_are_no_cases(ebmc):
    Path("in.csv").write_text((TABLES / "weather.csv").read_text() + ",,,,,\n" * 3)
    ebmc("complete", "in.csv", "-o", "out.csv")
    assert pd.read_csv("out.csv").isna().sum(axis=1).tolist() == [0] * 150 + [6] * 3


@pytest.mark.parametrize("label", ["Total", "Gesamt:"])
def test_a_summary_below_the_table_is_no_case_and_confuses_no_type(ebmc, label):
    old = pd.read_csv(EXPORTS / "worded-answers.csv").filter(like="Q")
    old.insert(0, "Staff no", range(1001, 1001 + len(old)))
    footer = [
        ",".join([""] * 9),
        ",".join([label, *map(str, old.count()[1:])]),
        "Source: HR" + "," * 8,
    ]
    Path("in.csv").write_text(old.to_csv(index=False) + "\n".join(footer) + "\n")
    assert (
        f"{old.isna().sum().sum()} cells filled"
        in ebmc("complete", "in.csv", "-o", "o.csv", "--round").out
    )
    assert Path("o.csv").read_text().splitlines()[-3:] == footer


def test_booleans_intervals_and_pairs_of_codes_get_one_of_their_own_values(ebmc):
    whole = people()
    old = hide(whole[["height", "pay"]].assign(band=pd.cut(whole.height, 3)))
    old["tall"] = hide((whole.height > 170).astype("boolean"), seed=1)
    for new in (complete(old, fill="all"), Imputer().fit_transform(old.drop(columns="tall"))):
        assert new.notna().all().all()
        assert new.dtypes.equals(old.dtypes[list(new)])
    coded = hide(whole.assign(sex=(whole.sex == "f") + 1.0).drop(columns="team"))
    pyreadstat.write_sav(coded, "in.sav", variable_value_labels={"sex": {1: "Male", 2: "Female"}})
    ebmc("complete", "in.sav", "-o", "out.csv")
    assert set(pd.read_csv("out.csv").sex) == {1, 2}


def test_one_value_far_from_its_column_gets_a_warning():
    old = hide(people()[["height", "pay"]])
    old.loc[3, "height"] = 1750
    with pytest.warns(UserWarning, match="1750 lies far from the rest of 'height'"):
        complete(old)

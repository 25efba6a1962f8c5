"""Codes for missing, columns that restate the outcome, and numbers that are not what they seem."""

import numpy as np
import pandas as pd
import pytest
from doubtful_tables import clean, said

import tlframe

RNG = np.random.default_rng(5)
AGE, SCALE = RNG.integers(18, 80, 600), RNG.integers(1, 6, 600)
PRESSURE, PAY = RNG.normal(72, 12, 600).round(), RNG.lognormal(7, 1, 600).round()


def test_clean_tables_get_no_warning():
    assert [said(*clean(200, seed)) for seed in range(30)] == [""] * 30


@pytest.mark.parametrize(
    ("values", "codes", "flag"),
    [
        (AGE, [99], "--na=99"),
        (AGE, [997, 998, 999], "--na 997,998,999"),
        (AGE, [-1], "--na=-1"),
        (AGE, [-9, 999], "--na=-9,999"),
        (AGE, [12345], "--na=12345"),
        (SCALE, [9], "--na=9"),
        (SCALE, [8, 9], "--na 8,9"),
        (PRESSURE, [0], "--na=0"),
        (PAY, [-8], "--na=-8"),
        (PRESSURE.astype("float32"), [-99.9], "--na=-99.9"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_code_is_named_with_its_column_and_its_flag(values, codes, flag):
    X, y = clean()
    X["v"] = values
    assert said(X, y) == ""
    X.loc[7:36, "v"] = np.resize(codes, 30).astype(values.dtype)
    (warning,) = said(X, y).splitlines()
    assert "'v' has" in warning and "30 rows, first in row 7 " in warning
    assert flag.replace("=", " ") in warning.replace("=", " ")


def test_a_code_in_the_outcome_and_one_that_is_real_elsewhere():
    X, y = clean()
    assert "(--na=-777 --drop-missing-target)" in said(X, y.mask(y.index % 5 == 0, -777))
    X = X.assign(scale=np.where(X.index % 20, SCALE, 9), visits=AGE // 8)
    assert "(--na 'scale=9')" in said(X, y)


def test_real_heaps_are_no_codes():
    X, y = clean()
    heaps = {
        "spent": np.where(X.index % 3, PAY, 0),
        "hours": np.where(X.index % 4, PRESSURE, 0),
        "capped": np.minimum(PRESSURE + 15, 99),
        "least": np.where(X.index % 50, AGE, 9),
        "change": SCALE - 2,
        "dose": np.array([0, 5, 10, 50, 100, 1000])[SCALE],
    }
    assert said(X.assign(**heaps), y) == ""


def test_a_row_is_named_as_the_table_names_it():
    X, y = clean()
    X.loc[250, "b"] = 512.5
    assert "512.5 in row 250 (counting from 0)" in said(X, y)
    assert "512.5 at index 250" in said(X[100:], y[100:])
    weights = (X.index >= 100) * 1.0
    assert "512.5 in row 250 (" in said(X.to_numpy(), y, sample_weight=weights)
    assert "The outcome 'y' has 512.5 in row 3 " in said(X[["a"]], y.mask(y.index == 3, 512.5))


X, Y = clean()


@pytest.mark.parametrize(
    ("column", "y"),
    [
        (np.exp(-Y).round(4), Y),
        (Y.mask(Y.index % 4 == 0), Y),
        (pd.cut(Y, [-99, -1, 2, 99], labels=["low", "fair", "high"]).astype(str), Y),
        (Y, Y > 0),
        (Y, pd.cut(Y, [-99, -1, 2, 99], labels=["low", "fair", "high"]).astype(str)),
        (np.where(Y > 0, "yes", "no"), Y > 0),
        (X.c.where(Y > 0), Y > 0),
    ],
    ids=["monotone", "with gaps", "bands", "score", "score of three", "class", "missing for some"],
)
def test_a_column_that_gives_the_outcome_away(column, y):
    assert "'late' gives the outcome away" in said(X.assign(late=column), y)
    assert "late" not in said(X.assign(late=column), y, ["a"], given=["b"])


def test_parts_of_a_total_give_it_away_but_a_strong_predictor_does_not():
    assert "(--drop a,rest)" in said(X.assign(rest=Y - X.a), Y)
    assert said(X, Y + 5 * X.a) == ""  # R² is 0.98


def test_a_weekly_or_daily_cycle_that_the_learner_misses():
    hours = np.random.default_rng(0).integers(24 * 365, size=len(X))
    when = pd.Series(pd.Timestamp("2021-01-01") + pd.to_timedelta(hours, "h"))
    dated, weekend, night = X.assign(when=when), when.dt.day_of_week > 4, when.dt.hour < 6
    assert "weekly cycle in 'when'" in (text := said(dated, Y + weekend))
    assert "hour" not in text
    assert "daily cycle in 'when'" in said(dated, Y + night)
    assert "week" in said(dated.assign(when=when.mask(X.b > 2)), Y + weekend, clusters=hours // 24)
    assert said(dated, Y) == said(dated.assign(weekend=weekend), Y + weekend) == ""
    midnight = when.dt.floor("D").dt.tz_localize("Europe/Berlin")
    assert "cycle" not in said(X.assign(when=midnight), Y + 3 * when.dt.month.between(4, 10))


def test_a_binary_outcome_that_follows_the_week_through_a_column_has_no_missed_cycle():
    rng = np.random.default_rng(0)
    day = rng.integers(1400, size=3000)
    table = pd.DataFrame({"when": pd.to_datetime(day, unit="D"), "rest": day % 7 > 4})
    assert said(table, rng.random(3000) < 0.05 + 0.3 * table.rest) == ""


@pytest.mark.parametrize("kind", [str, int])
def test_a_confounder_with_a_few_rows_to_each_level(kind):
    def heard(levels, shared, **options):
        rng = np.random.default_rng(0)
        site, (own, other) = rng.integers(levels, size=len(X)), rng.normal(size=(2, levels))
        table = X.assign(site=site.astype(kind), c=X.c + own[site])
        return said(table, Y + table.c + 2 * (own if shared else other)[site], **options)

    assert "The outcome and 'c' differ between the values of 'site'" in heard(200, True)
    assert "differ between" not in heard(200, False) + heard(25, True)
    for features in (["a"], {"place": ["c", "site"]}):
        assert "differ between" not in heard(200, True, features=features)
    assert "differ between" not in said(pd.DataFrame({"site": (X.index // 3).astype(str)}), Y)


def test_neither_a_trait_of_the_levels_nor_one_far_row_passes_for_such_a_confounder():
    site = np.random.default_rng(0).integers(200, size=len(X))
    effect, table = np.sin(site), X.assign(site=site.astype(str))
    traits = table.assign(t=np.cos(3 * site) - effect, c=X.c + 2 * effect)
    assert "The outcome and 'c' differ between" in said(traits, Y + 4 * effect)
    table.loc[0, ["c", "site"]] = 300, "far"
    assert "differ between" not in said(table, Y.mask(Y.index == 0, 300))


def test_numbers_with_a_unit():
    assert "'12 kg'" in said(X.assign(mass=[f"{12 + k % 30} kg" for k in range(600)]), Y)
    assert said(X.assign(dose=["5 mg", "10 mg"] * 300), Y) == ""
    assert said(X.assign(seat=[f"{k % 7}{'ABCDEF'[k % 6]}" for k in range(600)]), Y) == ""
    with pytest.raises(tlframe.TlframeError, match=r"'a' holds numbers typed with a unit.* mm'"):
        said(X.assign(a=X.a.round(4).astype(str) + " mm"), Y)
    with pytest.raises(tlframe.TlframeError, match=r"y holds numbers typed with a unit.*'\$"):
        said(X, "$" + Y.abs().round(3).astype(str))


@pytest.mark.filterwarnings("ignore::tlframe.TlframeWarning")
def test_whole_numbers_may_be_classes_unless_their_tails_are_thin():
    def remarks(y):
        return "".join(tlframe.fit(X, y, "reference_loss", learner="linear").settings["remarks"])

    assert "only 26 values" in remarks(np.arange(600) % 26)
    assert remarks(np.random.default_rng(0).poisson(9, 600)) == ""

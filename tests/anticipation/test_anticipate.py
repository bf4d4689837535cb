"""What `anticipate` fits, and what it says of input that it cannot use."""

import numpy as np
import pandas as pd
import pytest

import pdalloc
from pdalloc import StrataError, StrataWarning

MEANS = {
    "log_linear": lambda x: 3 * x**0.7,
    "ratio": lambda x: 2 * x,
    "linear": lambda x: 20 + 2 * x,
}
POINTS = pd.DataFrame({"x": [5.0, 20.0, 100.0]})
ADDED = ["expected_y", "residual_sd_y"]


def population(model="log_linear", rows=2000, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.lognormal(3, 1, rows)
    mean, sd = MEANS[model](x), x**0.8
    return pd.DataFrame({"x": x, "y": rng.gamma((mean / sd) ** 2, sd**2 / mean)})


def predict(fit, frame=POINTS, **options):
    return frame.strata.anticipate("y", **{"proxy": "x", "fit": fit} | options)


@pytest.mark.parametrize("model", MEANS)
def test_each_model_recovers_its_mean_and_deviation(model):
    found = predict(population(model, 50_000), model=model)
    np.testing.assert_allclose(found["expected_y"], MEANS[model](POINTS["x"]), rtol=0.02)
    np.testing.assert_allclose(found["residual_sd_y"], POINTS["x"] ** 0.8, rtol=0.03)


@pytest.mark.parametrize("model", MEANS)
def test_the_expected_total_is_the_weighted_total_under_a_wrong_model_with_zeros(model):
    fit = population().assign(w=lambda f: 1 + 50 / f["x"])
    fit.loc[::3, "y"], fit.loc[::50, "x"] = 0, 0
    found = predict(fit, fit, weight="w", model=model)
    assert found["expected_y"] @ fit["w"] == pytest.approx(fit["y"] @ fit["w"])


@pytest.mark.parametrize("model", MEANS)
def test_weights_count_as_repeats_and_gaps_as_nothing(model):
    fit = population().assign(w=lambda f: np.where(f["y"] > f["x"], 3, 1))
    repeated = predict(fit.loc[fit.index.repeat(fit["w"])], model=model)
    unused = pd.DataFrame({"x": [np.nan, 7], "y": [np.nan, 1e9], "w": [1, 0]})
    weighted = predict(pd.concat([fit, unused]).convert_dtypes(), weight="w", model=model)
    pd.testing.assert_frame_equal(weighted, repeated, rtol=1e-3)


@pytest.mark.parametrize("model", MEANS)
@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_units_of_measure_do_not_matter(model, unit):
    scaled = predict(population() * unit, POINTS * unit, model=model)
    pd.testing.assert_frame_equal(scaled / unit, predict(population(), model=model))


@pytest.mark.parametrize("model", MEANS)
def test_an_exact_relation_and_a_constant_proxy(model):
    x = np.arange(1.0, 101)
    exact = predict(pd.DataFrame({"x": x, "y": 2 * x}), model=model)
    np.testing.assert_allclose(exact[ADDED], [[10, 0], [40, 0], [200, 0]], atol=1e-6)
    flat = predict(pd.DataFrame({"x": 5, "y": x}), POINTS.head(1), model=model)
    np.testing.assert_allclose(flat[ADDED], [[x.mean(), x.std(ddof=1)]], rtol=0.01)


def test_a_proxy_of_zero_is_a_class_of_its_own():
    births = pd.DataFrame({"x": 0, "y": np.arange(20) * 100.0})
    frame = pd.DataFrame({"x": [0, 20]})
    found = predict(pd.concat([population(), births]), frame)
    assert found.loc[0, ADDED].tolist() == pytest.approx([950, births["y"].std()])
    with pytest.warns(StrataWarning, match=r"is 0.*10 smallest"):
        guessed = predict(population(), frame)
    assert guessed.loc[1].equals(found.loc[1])
    assert guessed.loc[0, "expected_y"] == pytest.approx(
        population().nsmallest(10, "x")["y"].mean()
    )


@pytest.mark.parametrize("model", ["ratio", "linear"])
def test_negative_values_need_a_model_that_allows_them(model):
    losses = population().assign(y=lambda f: -f["y"])
    with pytest.raises(StrataError, match=f'negative.*model="{model}"'):
        predict(losses)
    mirrored = predict(population(), model=model) * [1, -1, 1]
    pd.testing.assert_frame_equal(predict(losses, model=model), mirrored)


def test_groups_get_their_own_model_or_else_that_of_all_rows():
    parts = [
        population().assign(kind="a", size=1),
        population("linear").assign(kind=None, size=1),
        population("ratio", 29).assign(kind="a", size=2),
    ]
    fit = pd.concat(parts).astype({"kind": "category", "size": float})
    frame = pd.DataFrame({"kind": ["z", None, "a", "a"], "size": [1, 1, 2, 1], "x": 20.0})
    with pytest.warns(StrataWarning, match=r"2 of the frame's 4 groups: \('a', 2\), \('z', 1\)"):
        found = predict(fit, frame.set_index("kind"), by=["kind", "size"])
    wanted = [predict(rows).loc[1, ADDED] for rows in (fit, parts[1], fit, parts[0])]
    np.testing.assert_allclose(found[ADDED], wanted)
    with pytest.warns(StrataWarning, match="same type and spelling"):
        predict(fit, frame.astype({"size": str}), by="size")


def test_a_boolean_gets_a_probability_and_loses_a_stale_deviation():
    fit = population(rows=50_000)
    odds = (fit["x"] / 20) ** 1.5
    fit["y"] = np.random.default_rng(1).random(len(fit)) < odds / (1 + odds)
    with pytest.warns(StrataWarning, match="'expected_y', 'residual_sd_y' is dropped"):
        found = predict(fit, predict(population()))
    assert list(found) == ["x", "expected_y"]
    np.testing.assert_allclose(found["expected_y"], [1 / 9, 0.5, 0.918], atol=0.01)
    with pytest.raises(StrataError, match=r"boolean.*Leave out model='ratio'"):
        predict(fit, model="ratio")
    with pytest.warns(StrataWarning, match=r'astype\("boolean"\)'):
        predict(fit.astype(int))
    assert predict(fit.astype({"y": int}).astype({"y": "boolean"})).equals(found)


def test_a_probability_uses_the_weights():
    fit = pd.DataFrame({"x": [5, 5, 100, 100], "y": [True, False] * 2, "w": [1, 9, 3, 1]})
    found = predict(pd.concat([fit] * 500), weight="w")
    np.testing.assert_allclose(found["expected_y"][[0, 2]], [0.1, 0.75], atol=0.005)


def test_a_probability_is_never_certain():
    parted = pd.DataFrame({"x": np.arange(-9, 101).clip(0)}).assign(y=lambda f: f["x"] > 20)
    p = predict(parted, parted)["expected_y"]
    assert 0 < p.min() < 0.01 < 0.99 < p.max() < 1
    assert p[0] == pytest.approx(0.5 / 11)
    with pytest.warns(StrataWarning, match="never varies in fit,"):
        assert predict(parted.assign(y=False))["expected_y"].between(0.001, 0.02).all()


def test_a_group_that_never_varies_is_named():
    fit = pd.concat([population().assign(g="a"), population().assign(g="b", y=0)])
    with pytest.warns(StrataWarning, match="never varies in fit for 'b'"):
        assert not predict(fit, POINTS.assign(g="b"), by="g")[ADDED].to_numpy().any()


def test_the_callers_frames_are_unchanged():
    frame, fit = POINTS.set_axis([7, 7, 3]).assign(expected_y=1.0), population()
    before = frame.copy()
    with pytest.warns(StrataWarning, match="'expected_y' is dropped"):
        found = predict(fit, frame)
    assert found.equals(predict(fit).set_axis([7, 7, 3]))
    found.iloc[0, 0] = -1
    assert frame.equals(before)
    assert fit.equals(population())


@pytest.mark.parametrize(("factor", "side"), [(1000, "above"), (0.001, "below")])
def test_proxies_far_outside_the_fit_are_doubted(factor, side):
    with pytest.warns(StrataWarning, match=f"In 3 of the frame's rows 'x' is far {side}"):
        predict(population(), POINTS * factor)


def test_far_is_judged_by_the_width_of_the_fitted_range():
    with pytest.warns(StrataWarning, match="far above"):
        predict(population().query("10 < x < 12"), pd.DataFrame({"x": [20]}))


def test_unused_design_weights_are_doubted():
    fit = population().assign(design_weight=lambda f: 1 + 50 / f["x"])
    with pytest.warns(StrataWarning, match='weight="design_weight"'):
        unweighted = predict(fit)
    assert unweighted.equals(predict(fit.assign(design_weight=4)))
    assert not unweighted.equals(predict(fit, weight="design_weight"))


FIT = population(rows=50)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"frame": POINTS.rename(columns={"x": "X"})}, "The frame has no column 'x'.*rename.*'X'"),
        ({"fit": FIT[["y"]]}, "fit has no column 'x', which proxy= names"),
        ({"fit": FIT[["x"]]}, "fit has no column 'y'"),
        ({"by": "g"}, "no column 'g', which by= names"),
        ({"weight": "w"}, "no column 'w', which weight= names"),
        ({"proxy": ["x"]}, "proxy must name one column"),
        ({"frame": POINTS.where(POINTS < 50)}, "missing in 1 of the rows of the frame.*2. Fill"),
        ({"fit": FIT.assign(x=np.nan)}, "missing in 50 of the rows of fit"),
        ({"frame": -POINTS}, "negative in 3 .*absolute value"),
        ({"frame": POINTS * np.inf}, "'x' is infinite"),
        ({"frame": POINTS.astype(str)}, "column of numbers in the frame"),
        ({"fit": FIT.assign(y=np.inf)}, "'y' holds infinite"),
        ({"fit": FIT.assign(y="a")}, "numbers or booleans"),
        ({"fit": FIT.assign(y=FIT["y"].head(9))}, "too few rows: 9 "),
        ({"fit": FIT.assign(x=0)}, "too few rows: 0 "),
        ({"fit": FIT.head(0)}, "fit has no rows"),
        ({"fit": None}, "fit must be a pandas DataFrame"),
        ({"fit": FIT.assign(w=-1), "weight": "w"}, "weights in 'w'"),
        ({"fit": FIT.assign(w="1"), "weight": "w"}, "column of numbers"),
        ({"frame": FIT, "proxy": "y"}, "its own proxy"),
        ({"model": "power"}, "model must be one of"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(StrataError, match=message):
        predict(**{"fit": FIT} | arguments)


def test_other_engines_are_refused_with_a_way_round():
    polars = pytest.importorskip("polars")
    units = pd.concat([POINTS, POINTS], ignore_index=True)
    frame = polars.from_pandas(units)
    with pytest.raises(StrataError, match=r"held by Polars.*distinct rows"):
        pdalloc.anticipate(frame, "y", proxy="x", fit=FIT)
    found = predict(FIT, frame.select("x").unique().to_pandas())
    joined = frame.join(polars.from_pandas(found), on="x", maintain_order="left")
    pd.testing.assert_frame_equal(joined.to_pandas(), predict(FIT, units))

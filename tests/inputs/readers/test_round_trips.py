"""Random tables, written in each layout, read back as they were."""

import numpy as np
import pandas as pd
import pytest

from pdalloc import read_strata, read_targets

WORDS = [
    *("north", "Zürich", "東京", "NA", "N", "n", "se", "cv", "N_h", "s_1", "c_2", "null", "-"),
    *("a,b", "a;b", "a|b", "a\tb", "two\nlines", 'say "so"', "l'Aquila", "# 3", "(0, 10]"),
    *("Source A", "Notes", "Totana", "5%", "1,5", "1.234", "one two three four", "C:\\x"),
]
CODES = [["01", "02", "10"], ["47.1", "47.10", "5"], ["1e3", "2e3"], ["12345678901234567", "7"]]


def labels(rng, count):
    """Return awkward labels. The first shows that the column is text."""
    if rng.random() < 0.3:
        codes = CODES[rng.integers(len(CODES))]
        return [codes[k % len(codes)] for k in range(count)]
    return ["south", *(WORDS[k] for k in rng.integers(len(WORDS), size=count - 1))]


def fractions(rng, count):
    """Return numbers of many sizes. The first shows the decimal mark."""
    values = (rng.random(count) * 10.0 ** rng.integers(-3, 7, count)).round(rng.integers(0, 7))
    return np.r_[0.25, values[1:]]


def random_strata(rng):
    count = rng.integers(2, 9)
    table = pd.DataFrame(
        {
            "name": labels(rng, count),
            "class": labels(rng, count),
            "band": rng.integers(1, 5, count),
            "N_h": rng.integers(1, 10**7, count),
            "s_y": fractions(rng, count),
            "mean_y": -fractions(rng, count),
            "n_max": np.r_[np.nan, rng.choice([np.nan, 50], count - 1)],
            "take_all": rng.random(count) < 0.3,
        }
    )
    return table[rng.permutation(table.columns)]


def random_targets(rng):
    count = rng.integers(2, 9)
    relative = np.r_[False, True, rng.random(count - 1) < 0.5]
    # The last target is on all variables and the whole population.
    where = {
        "variable": [*labels(rng, count), None],
        "by": ["region"] * count + [None],
        "domain": [*labels(rng, count), None],
    }
    return pd.DataFrame(where, dtype=object).assign(
        cv=np.where(relative, rng.integers(1, 100, count + 1) / 100, np.nan),
        moe=np.where(relative, np.nan, fractions(rng, count + 1)),
    )


def as_r(sep, decimal, corner):
    """Write as R does: text and row names quoted, NA bare, and maybe a header one cell short."""

    def cell(value):
        if isinstance(value, str):
            return '"' + value.replace('"', '""') + '"'
        return "NA" if pd.isna(value) else str(value).upper().replace(".", decimal)

    def save(table, path):
        rows = [[*corner, *table.columns]]
        rows += [[str(k), *row] for k, row in enumerate(table.itertuples(index=False), 1)]
        path.write_bytes("".join(sep.join(map(cell, row)) + "\n" for row in rows).encode())

    return save


def as_text(sep, decimal):
    return lambda table, path: table.to_csv(path, sep=sep, decimal=decimal, index=False)


def as_workbook(engine):
    return lambda table, path: table.to_excel(path, index=False, engine=engine, startcol=1)


LAYOUTS = {
    **{f"text {sep!r} {mark}": as_text(sep, mark) for sep in ",;\t|" for mark in ".,"},
    "write.csv": as_r(",", ".", [""]),
    "write.csv2": as_r(";", ",", [""]),
    "write.table": as_r(" ", ".", []),
    "write.table with tabs": as_r("\t", ".", []),
    "write.table with commas": as_r(",", ".", []),
    "openpyxl": as_workbook("openpyxl"),
    "xlsxwriter": as_workbook("xlsxwriter"),
    "parquet": pd.DataFrame.to_parquet,
}
SEEDS = range(10)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("make", "read"), [(random_strata, read_strata), (random_targets, read_targets)]
)
def test_a_table_is_read_back_as_it_was(tmp_path, layout, make, read):
    path = tmp_path / "table.xlsx"
    for seed in SEEDS:
        table = make(np.random.default_rng([seed, list(LAYOUTS).index(layout)]))
        LAYOUTS[layout](table, path)
        found = read(path).reset_index(drop=True)
        pd.testing.assert_frame_equal(found, table, rtol=1e-14, atol=0, obj=f"seed {seed}")


def test_row_names_that_r_did_not_quote(tmp_path):
    (tmp_path / "a").write_text("N\tM1\tS1\n1\t400\t5\t2\n2\t90\t6\t3\n")
    assert read_strata(tmp_path / "a")["N_h"].to_dict() == {1: 400, 2: 90}


def test_a_trailing_separator_is_no_sign_of_row_names(tmp_path):
    (tmp_path / "a").write_text("k;N_h\n1;400;\n2;90;\n")
    assert read_strata(tmp_path / "a")["N_h"].tolist() == [400, 90]

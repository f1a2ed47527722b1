import io
import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pysfpl
from pysfpl import datasets, sfpl
from pysfpl.cli import main

FIT = "fit tasting.csv 'rank ~ .' --group region"
FIXED = "--lambda-s 0.01 --lambda-f 0.01"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parents[2] / "data", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run(command):
        try:
            status = main(shlex.split(command))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def estimates(run, command):
    status, out, err = run(f"{command} --format csv")
    assert status == 0, err
    return pd.read_csv(io.StringIO(out))["estimate"]


def test_the_main_job_prints_the_summary(shared):
    path = shared / "data/ghana_long.csv"
    command = [sys.executable, "-m", "pysfpl", "fit", path, "rank ~ .", "--group", "gender"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout == f"{sfpl('rank ~ .', pd.read_csv(path), group='gender').summary()}\n"
    assert not done.stderr


def test_formats_and_side_files(run, chosen):
    assert run("--version")[1] == f"pysfpl {pysfpl.__version__}\n"
    np.testing.assert_allclose(estimates(run, FIT), chosen.tidy()["estimate"])
    _, out, err = run(
        f"{FIT} --format json --predict new_varieties.csv --bootstrap 20 --progress --save "
        "m.json --plot c.png"
    )
    document = json.loads(out)
    assert "Bootstrap" in err
    assert document["lambda_s"] == chosen.lambda_s
    assert (
        document["coefficients"][0]["selection_probability"]
        == chosen.bootstrap(20).selection_probability.iloc[0, 0]
    )
    assert Path("c.png").read_bytes().startswith(b"\x89PNG")
    assert (
        json.loads(run("predict m.json new_varieties.csv --format json")[1])["items"]
        == document["items"]
    )
    table = pd.read_csv(io.StringIO(run("predict m.json new_varieties.csv --format csv")[1]))
    np.testing.assert_array_equal(
        table.iloc[:, 1:4], chosen.rank_items(datasets.load_new_varieties())
    )
    assert "New-A *" in run(f"{FIT} --predict new_varieties.csv")[1]
    rows = pd.read_csv(
        io.StringIO(run("predict m.json tasting.csv --rows --which probability --format csv")[1])
    )
    np.testing.assert_allclose(rows["probability"], chosen.predict(which="probability"))


def test_penalty_options(run, tasting):
    order = ["savanna", "coast", "highlands"]
    ordered = tasting.assign(region=pd.Categorical(tasting["region"], order))
    options = {
        "group": "region",
        "lambda_s": 0.01,
        "lambda_f": 0.01,
        "adaptive": True,
        "standardize": False,
    }
    expected = sfpl(
        "rank ~ .",
        ordered,
        fusion="chain",
        penalty_factor={"sugar": 0},
        fusion_factor={"fibre": 2},
        **options,
    ).tidy()["estimate"]
    flags = (
        f"{FIT} {FIXED} --adaptive --no-standardize --penalty-factor sugar=0 --fusion-factor "
        f"fibre=2 --group-order {','.join(order)}"
    )
    pd.DataFrame(np.eye(3, k=1) + np.eye(3, k=-1), order, order).to_csv("w.csv")
    pd.read_csv("w.csv").rename(columns={"Unnamed: 0": "region"}).to_csv("named.csv", index=False)
    for fusion in ("chain", "w.csv", "named.csv"):
        np.testing.assert_allclose(estimates(run, f"{flags} --fusion {fusion}"), expected)


def test_every_layout_gives_the_long_fit(run, tasting):
    tasting.drop_duplicates("item").drop(columns=["ranker", "region", "rank"]).to_csv(
        "items.csv", index=False
    )
    places = tasting.pivot(index="ranker", columns="rank", values="item").set_axis(
        ["Win", "Mid", "Lose"], axis=1
    )
    places.to_csv("orderings.csv")
    ranks = tasting.pivot(index="ranker", columns="item", values="rank")
    ranks.to_csv("rankings.csv")
    tricot = places[["Mid", "Lose", "Win"]].set_axis([f"package_item_{c}" for c in "ABC"], axis=1)
    tricot.assign(taste_pos="c", taste_neg="B").to_csv("tricot.csv")
    tasting.iloc[:, :4].rename(columns={"ranker": "who", "item": "variety"}).to_csv(
        "renamed.csv", index=False
    )
    header = [[f"Q1_{j}" for j in range(1, 19)], [f"Rank these - {item}" for item in ranks]]
    ranks.set_axis(pd.MultiIndex.from_arrays(header), axis=1).to_csv("survey.csv", index=False)
    lines = [f"# ALTERNATIVE NAME {j}: {item}" for j, item in enumerate(ranks, 1)]
    lines += ["1: " + ",".join(str(int(item[3:])) for item in row) for row in places.to_numpy()]
    Path("votes.soi").write_text(
        "\n".join(["# DATA TYPE: soi", "# NUMBER ALTERNATIVES: 18", *lines])
    )

    expected = sfpl("rank ~ sugar + fibre", tasting, lambda_s=0.01).tidy()["estimate"]
    for source in (
        "renamed.csv --ranker who --item variety",
        "orderings.csv --layout orderings --columns Win,Mid,Lose --ranker ranker",
        f"rankings.csv --layout rankings --columns {','.join(ranks)} --ranker ranker",
        "tricot.csv --layout tricot --trait taste --ranker ranker",
        "tricot.csv --layout tricot --columns package_item_A,package_item_B,package_item_C "
        "--best taste_pos --worst taste_neg --ranker ranker",
        "survey.csv --layout qualtrics --question Q1",
        "votes.soi",
    ):
        path, _, flags = source.partition(" ")
        found = estimates(
            run, f"fit {path} 'rank ~ sugar + fibre' {flags} --items items.csv {FIXED}"
        )
        np.testing.assert_allclose(found, expected)


def test_side_files_share_missing_codes_and_text_columns(run, tasting):
    data = tasting.assign(
        item="1." + tasting["item"].str[3:].str.lstrip("0"), region=tasting["ranker"] % 3
    )
    data.iloc[:, :4].to_csv("bare.csv", index=False)
    items = data.drop_duplicates("item")[["item", "sugar"]]
    items.to_csv("items.csv", index=False)
    pd.DataFrame(np.ones((3, 3))).to_csv("w.csv")
    command = (
        "fit bare.csv 'rank ~ sugar' --group region --items items.csv --text item --na=-99 "
        f"--fusion w.csv {FIXED}"
    )
    expected = sfpl("rank ~ sugar", data, group="region", lambda_s=0.01, lambda_f=0.01)
    np.testing.assert_allclose(estimates(run, command), expected.tidy()["estimate"])
    items.assign(sugar=items["sugar"].mask(items["item"] == "1.10", -99)).to_csv(
        "items.csv", index=False
    )
    assert "'sugar' is missing" in run(command)[2]


def test_csv_cells_are_never_formulas(run, tasting):
    tasting.rename(columns={"sugar": "=cmd()"}).replace({"coast": "@home", "SP-01": "-2+3"}).to_csv(
        "odd.csv", index=False
    )
    command = f"fit odd.csv 'rank ~ .' --group region {FIXED} --format csv"
    assert "'@home,'=cmd()," in run(f"{command} --save m.json")[1]
    pd.read_csv("new_varieties.csv").rename(columns={"sugar": "=cmd()"}).to_csv(
        "new.csv", index=False
    )
    out = run("predict m.json new.csv --format csv")[1]
    assert out.startswith("item,'@home,")
    assert "\n'-2+3," in out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit nowhere.csv 'rank ~ .'", "nowhere.csv"),
        ("fit tasting.csv 'rank ~ suger'", "Did you mean 'sugar'"),
        ("fit tasting.csv 'rank ~ sugar + region'", "--group region"),
        ("fit tasting.csv", "FORMULA"),
        (f"{FIT} --lambda-s -1", "cannot be negative"),
        (f"{FIT} --lambda-s a", "not a number"),
        (f"{FIT} --penalty-factor sugar", "TERM=NUMBER"),
        (f"{FIT} --fusion ring", "all, chain or a file"),
        (f"{FIT} --group-order coast,savanna", "each group once"),
        (f"{FIT} --columns a,b", "--columns does not apply"),
        (f"{FIT} --layout orderings", "needs --columns"),
        (f"{FIT} --save tasting.csv", "would overwrite"),
        (f"{FIT} --save no/m.json", "folder that exists"),
        (f"{FIT} --plot c.doc", ".png"),
        (f"{FIT} --bootstrap 0", "at least 1"),
        ("predict tasting.csv new_varieties.csv", "not a saved pysfpl model"),
    ],
)
def test_a_mistake_gets_one_line(run, command, message):
    status, out, err = run(command)
    assert status != 0
    assert not out
    assert err.startswith("pysfpl: error: ")
    assert err.count("\n") == 1
    assert message in err

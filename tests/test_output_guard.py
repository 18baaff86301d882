"""No command overwrites a file that it reads, under any of that file's names."""

import shutil
from pathlib import Path

import polars as pl
import pytest
import yaml
from typer.testing import CliRunner

import perilnet
from perilnet import PerilnetError
from perilnet.cli import app
from tests.workflow.runs import GLM, members

STUDY = {
    "study": "tiny",
    "data": {
        "members": "data/members.csv",
        "id": "id",
        "lookups": [{"path": "data/people.csv", "key": "id"}],
        "claims": [{"path": "data/claims_*.csv", "key": "id", "amount": "paid", "as": "a"}],
        "features": {"age": "numeric"},
    },
    "models": {"cost": GLM | {"family": "tweedie"}},
    "tariffs": {"t": {"cost": "cost"}},
}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("guarded"))
        rows = members().unique("id", keep="first", maintain_order=True)
        claims = rows.filter(pl.col("paid_a") > 0).select("id", paid="paid_a")
        Path("data").mkdir()
        rows.select("id", "gender").write_csv("data/members.csv")
        rows.select("id", "age").write_csv("data/people.csv")
        claims[::2].write_csv("data/claims_1.csv")
        claims[1::2].write_csv("data/claims_2.csv")
        Path("study.yaml").write_text(yaml.safe_dump(STUDY))
        perilnet.save_tariff(perilnet.fit("study.yaml")["t"], "t")
        Path("t/notes").mkdir()
        for name in ("t/notes/filing.txt", "plan.yaml", "other.csv", "t/prices.csv"):
            Path(name).write_text("deductible: 100")
    return folder


@pytest.fixture(autouse=True)
def folder(original, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(original, tmp_path / "copy"))


def run(command):
    return CliRunner().invoke(app, command.split(), catch_exceptions=False)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def assert_refused(command, message="would overwrite"):
    before = contents()
    with pytest.raises(PerilnetError, match=message):
        run(command)
    assert contents() == before


@pytest.mark.parametrize("command", ["price", "quote", "explain"])
@pytest.mark.parametrize(
    "options",
    [
        "-o data/members.csv",
        "-o data/people.csv",
        "-o data/people.csv --lookup other.csv",
        "-o other.csv --lookup other.csv",
        "-o other.csv --history other.csv",
        "-o t/tariff.json",
        "-o t/weights.safetensors",
    ],
)
def test_a_tariff_and_its_inputs_are_not_overwritten(command, options):
    assert_refused(f"{command} t data/members.csv {options}")


@pytest.mark.parametrize(
    "command",
    [
        "price t data/members.csv --plan plan.yaml -o plan.yaml",
        "quote t data/members.csv --plan plan.yaml -o plan.yaml",
        "explain t data/members.csv --background other.csv -o other.csv",
        "export t --sql t/tariff.json",
        "export t --sql data/people.csv",
        "check study.yaml -o study.yaml",
        "check study.yaml -o data/people.csv",
        "check study.yaml -o data/claims_2.csv",
        "init data --force -o data/claims_2.csv",
        "init data/members.csv --force -o data/members.csv",
        "init data/members.csv --force -o data/claims_2.csv",  # which it finds beside the table
    ],
)
def test_each_commands_own_inputs_are_not_overwritten(command):
    assert_refused(command)


@pytest.mark.parametrize(
    "output", ["soft.csv", "hard.csv", "linked/people.csv", "new/../data/people.csv", "hard.json"]
)
def test_another_name_for_an_input_is_refused_too(output):
    Path("soft.csv").symlink_to("data/people.csv")
    Path("hard.csv").hardlink_to("data/people.csv")
    Path("hard.json").hardlink_to("t/tariff.json")
    Path("linked").symlink_to("data")
    assert_refused(f"price t data/members.csv -o {output}")


@pytest.mark.parametrize("output", ["parts/year=1/0.parquet", "hard.csv", "parts/new.parquet"])
def test_a_table_in_a_folder_is_neither_overwritten_nor_added_to(output):
    Path("parts/year=1").mkdir(parents=True)
    pl.read_csv("data/members.csv").write_parquet("parts/year=1/0.parquet")
    Path("hard.csv").hardlink_to("parts/year=1/0.parquet")
    Path("parts/year=1/circle").symlink_to("..")
    assert_refused(f"price t parts -o {output}", "would overwrite|part of the table parts")


def test_an_earlier_result_is_replaced():
    run("price t data/members.csv -o t/prices.csv")
    assert pl.read_csv("t/prices.csv").columns == ["id", "a", "total"]
    Path("data/study.yaml").write_text("earlier")
    run("init data --force -o data/study.yaml")
    assert "members: data/members.csv" in Path("data/study.yaml").read_text()


def test_a_folder_is_no_output():
    assert_refused("price t data/members.csv -o .", "is a folder")


def test_a_detour_through_a_new_folder_replaces_nothing():
    assert_refused("example new/../data", "no empty folder")
    assert_refused("init data -o new/../study.yaml", "add --force")
    with pytest.raises(PerilnetError, match="holds other files"):
        perilnet.save_tariff(perilnet.load_tariff("t"), "new/../data")
    with pytest.raises(PerilnetError, match="a folder of its own"):
        perilnet.save_tariff(perilnet.load_tariff("t"), ".")


def test_saving_again_keeps_the_files_and_links_beside_a_tariff():
    Path("t/data").symlink_to("../data")
    perilnet.save_tariff(perilnet.load_tariff("t"), "t")
    assert Path("t/data").readlink() == Path("../data")
    assert Path("t/notes/filing.txt").read_text() == "deductible: 100"


def test_an_output_may_not_join_a_pattern_of_claims(original, monkeypatch):
    monkeypatch.chdir(original)
    result = CliRunner().invoke(app, ["check", "study.yaml", "--output", "data/claims_out.csv"])
    assert "a part of the claims data/claims_*.csv" in str(result.exception)
    assert not Path("data/claims_out.csv").exists()


@pytest.mark.parametrize(
    "tariff", [{"table": "other.csv"}, {"follows": "t", "fixed": {"age": "other.csv"}}]
)
def test_the_files_of_a_studys_tariffs_are_not_overwritten(tariff):
    tariffs = STUDY["tariffs"] | {"given": tariff}
    Path("study.yaml").write_text(yaml.safe_dump(STUDY | {"tariffs": tariffs}))
    assert_refused("check study.yaml -o other.csv")

import dataclasses
import json
import shutil
from contextlib import nullcontext

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from perilnet import PerilnetError, PerilnetWarning, load_tariff
from perilnet.predictors.rarity import Rarity
from perilnet.storage.flattening import flatten, restore
from perilnet.storage.kinds import FORMAT_VERSION, KINDS, Kind
from tests.pricing.tariffs import FIXTURES, TARIFFS


@pytest.mark.parametrize("name", KINDS)
def test_the_table_names_every_field(name):
    fields = [field.name for field in dataclasses.fields(KINDS[name].cls)]
    assert sorted(KINDS[name].attributes.values()) == sorted(fields)


def test_a_renamed_class_and_field_leave_the_format_alone(monkeypatch):
    @dataclasses.dataclass
    class Scarcity:
        values: np.ndarray
        holders: np.ndarray

    stored = flatten(Rarity(np.array([50.0]), np.array([3])), arrays := {})
    monkeypatch.setitem(KINDS, "Rarity", Kind(Scarcity, "values rows", {"rows": "holders"}))
    assert restore(stored, arrays).holders == [3]
    assert flatten(restore(stored, arrays), {}) == stored


@pytest.mark.parametrize(
    "folder", sorted(FIXTURES.glob("format_*/*/")), ids=lambda p: f"{p.parent.name}/{p.name}"
)
def test_tariffs_saved_by_earlier_releases_keep_their_prices(folder):
    tariff, members = load_tariff(folder), pl.read_csv(folder.parent / "members.csv")
    is_first = folder.parent.name == "format_1"
    with pytest.warns(PerilnetWarning, match="likely too small") if is_first else nullcontext():
        prices = tariff.price(members, details=True)
    assert_frame_equal(prices, pl.read_csv(folder / "prices.csv"), rel_tol=1e-5)


@pytest.mark.parametrize("folder", sorted(FIXTURES.glob("renewals_*/*/")), ids=lambda p: p.name)
def test_saved_renewal_tariffs_keep_their_prices(folder):
    members, history = folder.parent / "members.csv", folder.parent / "history.csv"
    prices = load_tariff(folder).price(members, period=2025, history=history)
    assert_frame_equal(prices.drop("id"), pl.read_csv(folder / "prices.csv").drop("id"))


def test_every_kind_of_tariff_has_a_fixture():
    saved = {folder.name for folder in FIXTURES.glob(f"format_{FORMAT_VERSION}/*/")}
    assert saved == {*TARIFFS, "covered"}


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        (
            "tariff.json",
            lambda x: json.dumps(json.loads(x) | {"format_version": 99}).encode(),
            "Upgrade",
        ),
        ("tariff.json", lambda x: x[:200], "damaged"),
        ("tariff.json", lambda x: b"[]", "damaged"),
        ("tariff.json", lambda x: b"{}", "lacks 'format_version'"),
        ("tariff.json", lambda x: x.replace(b"79.0", b"78.0"), "differs from what was saved"),
        ("weights.safetensors", lambda x: x[:-1] + b"\x01", "differs from what was saved"),
        ("weights.safetensors", None, "damaged"),
        ("tariff.json", None, "holds no tariff"),
    ],
)
def test_a_newer_or_damaged_tariff_gets_a_clear_error(tmp_path, file, damage, message):
    folder = shutil.copytree(FIXTURES / "format_1" / "regression", tmp_path / "tariff")
    if damage:
        (folder / file).write_bytes(damage((folder / file).read_bytes()))
    else:
        (folder / file).unlink()
    with pytest.raises(PerilnetError, match=message):
        load_tariff(folder)

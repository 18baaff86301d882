import pytest

from perilnet.errors import PerilnetError
from perilnet.runner.command import workflow_home
from perilnet.study.schema import Study
from perilnet.study.study_file import load_study, parse_study

GLM = {"family": "poisson", "predictor": "glm"}
GAMMA = {"family": "gamma", "predictor": "glm"}
QUANTILE = {"family": "quantile", "predictor": "glm"}
NETWORK = {"family": "poisson", "predictor": "network"}
TREES = {"family": "poisson", "predictor": "boosting"}
STUDY = {"study": "s", "data": {"example": "rand_hie"}, "models": {"m": GLM}}
TEXT = """\
study: é 1
data:
  members: m.csv
  features: {no: numeric, 0870: categorical, on: numeric}
  perils: {2024: {count: n}}
splits:
  later: {column: day, test: [2025-01-01, 007, 2024]}
models:
  m: {family: poisson, predictor: network, ridge: 1e-5}
"""


@pytest.mark.parametrize(
    "path", sorted((workflow_home() / "config").rglob("*.yaml")), ids=lambda p: p.stem
)
def test_shipped_studies_load_and_reach_the_jobs_unchanged(path):
    study = load_study(path)
    assert (
        Study.model_validate(study.model_dump(exclude_unset=True)).model_dump()
        == study.model_dump()
    )


@pytest.mark.parametrize(("mark", "line_end"), [("", "\n"), ("\ufeff", "\r\n")])
def test_yaml_means_what_it_says(tmp_path, mark, line_end):
    (tmp_path / "s.yaml").write_bytes((mark + TEXT.replace("\n", line_end)).encode())
    study = load_study(tmp_path / "s.yaml")
    assert (study.study, list(study.data.features), list(study.data.perils)) == (
        "é 1",
        ["no", "0870", "on"],
        ["2024"],
    )
    assert study.splits["later"].test == ["2025-01-01", "007", "2024"]
    assert study.models["m"].ridge == 1e-5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT + "  m: {}\n", "line 10: the key 'm' appears twice"),
        (TEXT + "\tx: 1\n", "line 10.*no tabs"),
        ("", "no study file"),
    ],
)
def test_broken_yaml_is_located(tmp_path, text, message):
    (tmp_path / "s.yaml").write_text(text)
    with pytest.raises(PerilnetError, match=message):
        load_study(tmp_path / "s.yaml")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sed": 1}, "sed: unknown key. Did you mean 'seed'"),
        ({"study": "../x"}, "becomes a file name"),
        ({"splits": {"all": {"folds": 5}}}, "'all' is used twice, or by perilnet"),
        ({"splits": {"s": {"folds": 1}}}, "greater than or equal to 2"),
        ({"splits": {"s": {"column": "year"}}}, "with its `test` values"),
        ({"models": {"m": GLM | {"family": "poison"}}}, "Did you mean 'poisson'"),
        ({"models": {"m": {"family": "poisson", "predicter": "glm"}}}, "Did you mean 'predictor'"),
        ({"models": {"m": GLM | {"splines": ["agee"]}}}, "Did you mean 'age'"),
        ({"models": {"m": GLM | {"splines": ["gender"]}}}, "is categorical"),
        ({"models": {"m": TREES | {"rarity": "gender"}}}, "`rarity` is for numbers"),
        ({"models": {"m": TREES | {"rarity": ["agee"]}}}, "Did you mean 'age'"),
        (
            {"models": {"m": TREES | {"rarity": ["age"], "monotone": {"age": "increasing"}}}},
            "would undo its `monotone` trend",
        ),
        (
            {"models": {"m": GLM | {"seeds": 3}}},
            "seeds: unknown key. It is for .* network or custom or b",
        ),
        ({"models": {"m": NETWORK | {"lasso": []}}}, r"at least 1 item, but it is \[\]"),
        ({"explain": {"surface": ["age", "age"]}}, "two different features"),
        ({"models": {"m": GLM | {"zero": "constant"}}}, "'poisson' has no such setting"),
        (
            {"models": {"m": GLM | {"family": "negative_multinomial", "groups": [["inpatent"]]}}},
            "Did you mean 'inpatient'",
        ),
        ({"models": {"m": NETWORK | {"activation": "rellu"}}}, "Did you mean 'relu'"),
        ({"models": {"m": NETWORK | {"base": "m"}}}, "in a circle"),
        ({"models": {"m": NETWORK | {"base": "g"}, "g": GAMMA}}, "must be that of its base"),
        ({"models": {"m": GLM, "M": GLM}}, "used twice"),
        (
            {"models": {"q": QUANTILE | {"grid": {"level": [0.9, 0.99]}, "pick": True}}},
            "same `level`",
        ),
        (
            {
                "models": {"m": GLM, "g": GAMMA, "q": QUANTILE},
                "tariffs": {"t": {"frequency": "m", "severity": "g", "quantile": "q"}},
                "reference": "t",
            },
            "has a risk loading",
        ),
        (
            {"models": {"m": GLM, "g": GAMMA, "b": {"predictor": "blend", "parts": ["m", "g"]}}},
            "the same thing",
        ),
        ({"tariffs": {"t": {"frequency": "m", "severity": "m"}}}, "'m' is a frequency model"),
        ({"tariffs": {"t": {"frequency": "m", "severity": "nope"}}}, "no model 'nope'"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(changes, message):
    with pytest.raises(PerilnetError, match=message):
        parse_study(STUDY | changes)


def test_all_mistakes_are_listed_at_once():
    with pytest.raises(PerilnetError, match="has 3 problems"):
        parse_study(STUDY | {"sed": 1, "models": {"m": NETWORK | {"seeds": 0, "hiden": [3]}}})


def test_a_grid_expands_and_its_name_stands_for_the_winner_if_used():
    models = {"m": NETWORK | {"grid": {"hidden": [[8, 4], [2]], "dropout": [0, 0.1]}}, "g": GAMMA}
    plain = parse_study(STUDY | {"models": models})
    used = parse_study(
        STUDY | {"models": models, "tariffs": {"t": {"frequency": "m", "severity": "g"}}}
    )
    assert plain.models["m-hidden_8_4-dropout_0.1"].hidden == [8, 4]
    assert used.models["m"].parts == list(plain.models)[:4]
    assert "m" not in plain.models


def test_a_joint_model_brings_its_independent_rival_and_the_floors():
    study = parse_study(
        STUDY | {"models": {"m": GLM | {"family": "negative_multinomial", "splines": ["age"]}}}
    )
    assert list(study.all_models) == ["constant", "constant_severity", "independent", "m"]
    assert study.all_models["independent"].splines == {"age": 7}
    assert study.reference_for("independent") == "m"

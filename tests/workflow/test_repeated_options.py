import pytest
import typer

from perilnet.cli import app
from perilnet.errors import PerilnetError

COMMANDS = typer.main.get_command(app).commands


def parse(command, *arguments):
    return COMMANDS[command].make_context(command, list(arguments))


@pytest.mark.parametrize(
    ("arguments", "option"),
    [
        ("price t m.csv --plan a.yaml --plan b.yaml", "--plan"),
        ("price t m.csv --period=2026 --period 2027", "--period"),
        ("price t m.csv -o a.csv --output b.csv", "--output"),
        ("explain t m.csv --member A --member B", "--member"),
        ("check s.yaml -o a.csv -o b.csv", "--output"),
        ("init m.csv --sheet a --sheet b", "--sheet"),
        ("example --members 500 --members 600", "--members"),
        ("ui --port 1 --port 2", "--port"),
        ("run s.yaml --config seed=1 --config quick=True", "--config"),
        ("run --cores=1 --cores 2", "--cores"),
    ],
)
def test_an_option_that_is_given_twice_is_refused(arguments, option):
    with pytest.raises(PerilnetError, match=f"{option} is given 2 times"):
        parse(*arguments.split())


def test_lists_and_switches_may_be_repeated():
    given = "t m.csv --missing x --missing y --details --details"
    assert list(parse("price", *given.split()).params["missing"]) == ["x", "y"]
    flags = ["--profile", "a", "--profile", "b", "-n", "-n"]
    assert parse("run", *flags).args == flags

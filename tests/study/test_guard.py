"""No output of any flag replaces an input. The flags are discovered, so a new one is covered."""

import inspect
from functools import partial
from importlib import import_module
from itertools import combinations, product
from pathlib import Path
from typing import NamedTuple

import pytest

import jaxfdc
from jaxfdc.cli.app import COMMANDS, build_app
from jaxfdc.cli.flags import Writes

FLOWS = jaxfdc.synthetic_flows(2, 1)
# A flag that takes a path is either marked `Writes`, or is only read and listed here.
ONLY_READ = {
    *("--attributes", "--baseline", "--fits", "--load", "--multipliers", "--outlines"),
    *("--sites", "--stations", "--target", "--donors", "--after-flows", "--results"),
}


class Flags(NamedTuple):
    positional: int
    read: list[str]
    written: dict[str, tuple[str, ...]]  # with the endings that each takes


def flags_of(command):
    """From the parser's own list of arguments, and not from the guard's."""
    function = getattr(import_module(f"jaxfdc.cli.{command}"), command)
    kinds = [p.kind for p in inspect.signature(function).parameters.values()]
    found = Flags(kinds.count(inspect.Parameter.POSITIONAL_ONLY), [], {})
    for argument in build_app()[command].assemble_argument_collection():
        if "Path" in str(argument.hint) and argument.name.startswith("--"):
            marks = getattr(argument.field_info.annotation, "__metadata__", ())
            mark = next((mark for mark in marks if isinstance(mark, Writes)), None)
            if mark is None:
                found.read.append(argument.name)
            elif not mark.folder:
                found.written[argument.name] = mark.endings or (".json",)
    return found


REQUIRED = {"extend": ["--donors", "other.csv"]}
FLAGS = {command: flags_of(command) for command in COMMANDS}
OUTPUTS = [(command, flag) for command, flags in FLAGS.items() for flag in flags.written]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("flows").mkdir()
    FLOWS.to_csv("other.csv")


def test_every_flag_that_takes_a_path_is_known_to_read_or_to_write():
    assert {flag for flags in FLAGS.values() for flag in flags.read} <= ONLY_READ
    assert {("krige", "--output"), ("sample", "--save-draws"), ("report", "--output")} <= {*OUTPUTS}


@pytest.mark.parametrize(("command", "output"), OUTPUTS)
def test_no_output_replaces_any_input(cli, command, output):
    flags = FLAGS[command]
    victim = Path("victim" + flags.written[output][0])
    victim.write_text("precious")
    others = ["other.csv"] * flags.positional
    places = [[*others[:k], victim, *others[k + 1 :]] for k in range(flags.positional)]
    for arguments in places + [[*others, flag, victim] for flag in flags.read]:
        outcome = cli(command, *arguments, *REQUIRED.get(command, ()), output, victim)
        assert (outcome.code, victim.read_text()) == (2, "precious"), arguments
        assert "is one of the inputs" in outcome.err


@pytest.mark.parametrize("command", [name for name in COMMANDS if len(FLAGS[name].written) > 1])
def test_no_two_outputs_share_a_file(cli, command):
    flags = FLAGS[command]
    for number, (one, other) in enumerate(combinations(flags.written, 2)):
        first, link = Path(f"a{flags.written[one][0]}"), Path(f"{number}{flags.written[other][0]}")
        link.symlink_to(first)
        given = [*["other.csv"] * flags.positional, *REQUIRED.get(command, ())]
        outcome = cli(command, *given, one, first, other, link)
        assert outcome.code == 2 and "name the same file" in outcome.err


@pytest.mark.parametrize(
    ("given", "written"),
    list(
        product(
            ["flows", "flows/*.csv", "**/a.csv", "linked"], ["flows/a.csv", "soft.csv", "hard.csv"]
        )
    ),
)
def test_an_input_is_known_through_folders_patterns_and_links(cli, given, written):
    FLOWS.to_csv("flows/a.csv")
    before = Path("flows/a.csv").read_bytes()
    Path("linked").symlink_to("flows")
    Path("soft.csv").symlink_to("flows/a.csv")
    Path("hard.csv").hardlink_to("flows/a.csv")
    assert cli("correct", "other.csv", "--target", given, "--summary", written).code == 2
    with pytest.raises(jaxfdc.JaxfdcError, match="one of the inputs"):
        jaxfdc.map_files(jaxfdc.inspect, given, written)
    assert Path("flows/a.csv").read_bytes() == before


def test_a_damaged_input_and_a_table_in_a_folder_of_inputs_are_kept(cli):
    FLOWS.to_csv("flows/a.csv")
    Path("flows/b.parquet").write_bytes(b"PAR1 and no more")
    Path("flows/basins.csv").write_text("gauge,area_km2\na,1\n")
    assert cli("inspect", "flows", "-o", "flows/b.parquet").code == 2
    assert (
        cli("inspect", "flows", "--attributes", "flows/basins.csv", "-o", "flows/basins.csv").code
        == 2
    )
    for reading in ({"attributes": "flows/basins.csv"}, {}):
        task = jaxfdc.inspect if reading else partial(jaxfdc.krige, attributes="flows/basins.csv")
        with pytest.raises(jaxfdc.JaxfdcError, match="one of the inputs"):
            jaxfdc.map_files(task, "flows", "flows/basins.csv", **reading)

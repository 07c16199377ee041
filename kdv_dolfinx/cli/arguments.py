"""The commands and their flags."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any, NoReturn

from kdv_dolfinx.constants import VERSION
from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.runtime.launcher import launcher_rank

COMMANDS = {
    "run": "solve one case",
    "study": "refine a case, or sweep one of its entries",
    "solitons": "find the solitons that KdV data will become, without a run",
    "spectrum": "find the cnoidal modes of periodic KdV data, or of a gauge's record",
    "travelling-wave": "find a solitary or periodic wave, or a branch of them",
    "stability": "find which disturbances of such a wave grow",
    "dispersion-relation": "find the frequencies and speeds of small waves",
    "fit": "find numbers of a case from measurements, as its [fit] table says",
    "paper": "reproduce every table and figure of the paper",
    "plot": "draw a result",
    "resume": "finish a stopped job, or extend a run",
    "list": "list the built-in cases and forms",
    "doctor": "check the installation",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -1e-3 is a value

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")

    def _print_message(self, message: str, file: IO[str] | None = None) -> None:  # type: ignore[override]
        if launcher_rank() == 0:
            super()._print_message(message, file)


def parse_arguments(arguments: Sequence[str]) -> argparse.Namespace:
    """Return the options. Without a command they are those of the paper's first study."""
    arguments, petsc = _split_petsc_options(arguments)
    first = arguments[0] if arguments else "-"
    if first.startswith("-") and first not in ("-h", "--help", "--version"):
        position = next((i for i, word in enumerate(arguments) if word in COMMANDS), None)
        if position is None or arguments[position - 1] == "--output":
            arguments = ["study", "one-soliton", *arguments]
        else:
            arguments = arguments[position:] + arguments[:position]
    elif first[:1] != "-" and first not in COMMANDS:
        raise InputError(f"{unknown_name('command', first, COMMANDS)} A case follows `run`.")
    parser, commands = _parsers()
    options, unknown = parser.parse_known_args(_shield_signed_values(arguments))
    if unknown:
        flags = [flag for flag in commands[options.command]._option_string_actions if "--" in flag]
        raise _unknown_argument(unknown[0], flags)
    options.petsc = petsc
    return options


def _shield_signed_values(arguments: Sequence[str]) -> list[str]:
    """Put a space before values such as -pi, which argparse would take for flags."""
    words: list[str] = []
    flag = ""
    count = 0
    for word in arguments:
        flag, count = (word, 0) if word.startswith("--") else (flag, count + 1)
        is_value = (flag == "--sweep" and count > 1) or (flag == "--end" and count == 1)
        words.append(f" {word}" if is_value and word.startswith("-") else word)
    return words


def _unknown_argument(word: str, flags: Sequence[str]) -> InputError:
    from kdv_dolfinx.case.section import HOME_OF_KEY  # loads NumPy, which `doctor` must not need

    key = word.removeprefix("--").partition("=")[0].replace("-", "_")
    if "--set" in flags and word.startswith("--") and key in HOME_OF_KEY:
        return InputError(f"There is no flag {word}. Write --set {HOME_OF_KEY[key]}.{key}=VALUE.")
    if "--set" in flags and "=" in word and not word.startswith("-"):
        return InputError(f"{word!r} stands alone. Put --set before each table.key=value.")
    return unknown_name("argument", word, flags)


def _split_petsc_options(arguments: Sequence[str]) -> tuple[list[str], dict[str, str | bool]]:
    ours = []
    petsc: dict[str, str | bool] = {}
    rest = list(arguments)
    while rest:
        word = rest.pop(0)
        if re.fullmatch(r"-(snes|ksp|pc|mat|sub|npc|redundant)_\w+", word):
            has_value = rest and not re.match(r"-[-a-z]", rest[0]) and rest[0] not in COMMANDS
            petsc[f"petsc.{word[1:]}"] = rest.pop(0) if has_value else True
        else:
            ours.append(word)
    return ours, petsc


def _parsers() -> tuple[_Parser, dict[str, _Parser]]:
    parser = _Parser(
        prog="kdv-dolfinx",
        description="Solve Korteweg-de Vries equations. Without a command: `study one-soliton`, "
        "the paper's Table 1. PETSc options such as -snes_monitor may come last.",
    )
    parser.add_argument("--version", action="version", version=VERSION)
    group = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands = {name: group.add_parser(name, help=h, description=h) for name, h in COMMANDS.items()}

    def add(names: str, *flags: str, **settings: Any) -> None:
        for name in names.split():
            commands[name].add_argument(*flags, **settings)

    add("run study fit", "case", metavar="CASE", help="a built-in case's name, or a TOML file")
    waves = "travelling-wave stability"
    reports = f"solitons spectrum dispersion-relation {waves}"
    add(reports, "case", metavar="CASE", help="a case, the folder of a run, or a form's name")
    add("spectrum", "--record", metavar="FILE", help="a gauge's record, in place of the data")
    add("travelling-wave", "--speed", nargs="+", metavar="C", help="one, or those of a branch")
    add("travelling-wave", "--height", nargs="+", metavar="H", help="likewise, crest to trough")
    add("stability", "--speed", nargs=1, metavar="C", help="that of the wave")
    add("stability", "--height", nargs=1, metavar="H", help="or its height, crest to trough")
    add(waves, "--wavelength", metavar="L", help="without one, the wave is solitary")
    add(waves, "--sign", type=int, default=0, help="1 for a solitary hump, -1 for a trough")
    add("stability", "--wavelengths", type=int, metavar="N", help="in which disturbances repeat")
    add("dispersion-relation", "--k", nargs="+", required=True, help="the wavenumbers")
    add(f"dispersion-relation {waves}", "--mean", nargs="+", default=0, help="the level")
    add("plot resume", "folder", metavar="DIR", type=Path, help="a result folder")
    writing = f"run study fit {reports} paper"
    add(writing, "--output", metavar="DIR", type=Path, help="default: under results/")
    add(writing, "--overwrite", action="store_true", help="replace earlier results")
    entry = {"metavar": "TABLE.KEY=VALUE", "action": "append", "default": []}
    effect = 'override an entry of the case; "auto" leaves it open'
    add(f"run study fit {reports} resume", "--set", help=effect, **entry)
    add(f"run study {reports}", "--no-plot", action="store_true", help="draw no picture")
    add("study", "--cells", nargs="+", metavar="N", help="refine the mesh")
    add("study", "--steps", "--step", nargs="+", metavar="DT", help="refine the time step")
    add("study", "--degrees", "--degree", nargs="+", metavar="P", help="raise the degree")
    sweep = {"metavar": ("TABLE.KEY", "VALUE"), "help": "vary any entry"}
    add("study", "--sweep", nargs="+", type=str.strip, **sweep)
    add("study", "--members", metavar="TABLE", help="solve an ensemble, a member for each row")
    add("paper", "--quick", action="store_true", help="leave out the finest levels")
    add("plot", "--vtx", action="store_true", help="also write solution.bp, in ADIOS2's format")
    add("plot", "--paraview", action="store_true", help="also write solution.pvd, for ParaView")
    add("plot", "--format", choices=("png", "pdf", "svg"), default="png", help="of the stills")
    add("plot", "--dpi", type=float, help="dots to the inch")
    limit = "checkpoint and stop within this time: seconds, 90m, 1.5h or 01:30:00"
    add("run study paper resume", "--wall-time", metavar="LIMIT", help=limit)
    add("resume", "--end", metavar="T", type=str.strip, help="extend a run to this time")
    return parser, commands

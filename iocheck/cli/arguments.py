"""Commands and options. Nothing heavy is imported here, so `--help` is quick."""

from __future__ import annotations

import argparse
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

from iocheck.cli.habits import command_pointer, first_habit
from iocheck.config import parse_defines, warn_of_repeat
from iocheck.errors import InputError, suggestion
from iocheck.options import CHOICES, MOST_DRAWN_STATES, READING
from iocheck.version import VERSION


class _Once(argparse.Action):
    """An option with one value. The last counts, since scripts add to a command line to override it."""

    def __call__(
        self, parser: argparse.ArgumentParser, given: argparse.Namespace, value: Any, flag: str | None = None
    ) -> None:
        if flag and self.dest in given:
            warn_of_repeat(flag, getattr(given, self.dest), value)
        setattr(given, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.register("action", None, _Once)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}\nSee '{self.prog} --help'.")


def _choice(name: str) -> str:
    return "|".join(CHOICES[name])


def _add_model_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model",
        metavar="MODEL",
        help="a Promela, Murphi or DVE file, a .py file (which is run), a .zarr or .h5 graph, or - for standard input",
    )
    add = parser.add_argument_group(
        "what to check (the first four may be repeated, and each is checked)"
    ).add_argument
    add(
        "--ltl",
        metavar="FORMULA",
        action="append",
        help="""a formula such as 'G(P.wait -> F "n == 1")', or a file with formulas, never claims or HOA""",
    )
    add("--ltl-file", metavar="FILE", action="append", help="a .ltl file of propositions and formulas")
    add(
        "--property",
        metavar="N|NAME",
        action="append",
        help="one property of --ltl-file or of the model (default: each in turn)",
    )
    add(
        "--invariant",
        metavar="EXPR",
        action="append",
        help="an expression that must hold in every state, or a file with one",
    )
    add(
        "-D",
        dest="defines",
        metavar="NAME=VALUE",
        action="append",
        help="a macro of Promela, whose value may be left out; a constant of Murphi or Python; an input of DVE or .mdve",
    )
    add("-I", dest="include", metavar="DIR", action="append", help="Promela: a further folder for #include")
    add(
        "--language", metavar=_choice("language"), help="(default: by the file's suffix, or else by its text)"
    )
    add("--safety", action="store_true", help="set the model's own properties and 'accept' labels aside")
    add(
        "--non-progress",
        action="store_true",
        help="Promela: look only for a cycle without a 'progress' label",
    )
    add(
        "--deadlock",
        action="store_true",
        help="treat a deadlock as a violation (the default of Promela and Murphi)",
    )
    add("--no-deadlock", action="store_true", help="only count deadlocks (DVE's default)")
    add("--overflow", metavar=_choice("overflow"), help="what a store outside its type does (default: wrap)")


def _add_search_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("resources (sizes are like 512M or 1.5GiB)").add_argument
    add(
        "--scratch",
        metavar="DIR",
        help="where the run's subfolder goes (default: $IOCHECK_SCRATCH, else a real disk)",
    )
    add("--memory", metavar="SIZE", help="cap on the peak resident memory (default: half of the machine's)")
    add("--buffer", metavar="SIZE", help="working memory, M of the I/O model (default: what --memory leaves)")
    add("--block-size", metavar="SIZE", help="B of the I/O model (default: chosen from the buffer)")
    add("--workers", metavar="N", type=int, help="threads (default: the usable cores)")
    add("--direct-io", action="store_true", help="bypass the page cache")
    add = parser.add_argument_group("method").add_argument
    add("--mode", metavar=_choice("mode"), help="where per-state marks live")
    add("--algorithm", metavar=_choice("algorithm"), help="the accepting-cycle algorithm")
    add("--merge", metavar=_choice("merge"), help="omit merges when that is cheaper, or merge at every layer")
    add(
        "--por",
        action="store_true",
        help="partial order reduction for DVE: fewer states, and the same verdict",
    )
    add("--plain", action="store_true", help="no reduction of any kind, not even by symmetry")
    add("--without", metavar="NAMES", help=f"leave out reductions, of {', '.join(CHOICES['without'])}")
    add("--fair", action="store_true", help="only weakly fair runs count as counterexamples")
    add(
        "--shortest",
        action="store_true",
        help="Promela: no random walks, and no reduction that makes a trace longer",
    )
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the report as JSON, and nothing else")
    add(
        "--progress",
        metavar=_choice("progress"),
        help="auto is a bar on a terminal, and elsewhere a line a minute",
    )
    add("--coverage", action="store_true", help="print how often each transition fired")
    add("--trace", metavar="FILE", help="write the counterexample there, as JSON")
    add("--report-file", metavar="FILE", help="write the reports there too, as JSON, once they are final")
    add("--io-log", metavar="FILE", help="write a Parquet table with a row for each layer or pass")
    add("--save", metavar="PATH", help="explore: write the states to a .zarr, .h5 or .parquet file")
    add("--save-edges", action="store_true", help="add the edges to a .zarr or .h5 file")
    parser.add_argument(
        "--config",
        metavar="FILE",
        action="append",
        help="TOML with these options as keys; a later file wins, and the command line over all",
    )
    add = parser.add_argument_group("long runs").add_argument
    add(
        "--resume",
        action="store_true",
        help="go on from this model's checkpoint in --scratch, if there is one",
    )
    add(
        "--checkpoint-every",
        metavar="SECONDS",
        type=float,
        help="(default: 60, or longer if they are slow to write)",
    )
    add("--max-time", metavar="SECONDS", type=float, help="stop cleanly after this time")
    add("--max-disk", metavar="SIZE", help="stop cleanly rather than use more scratch space")
    add("--keep", action="store_true", help="keep the run's subfolder")


def _parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    parser = _Parser(
        prog="iocheck",
        description="An external-memory LTL model checker for Promela, Murphi and DVE.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"iocheck {VERSION}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        # An option that is not given stays absent, so that a config file can fill it in.
        return commands.add_parser(
            name, help=summary, description=summary, argument_default=argparse.SUPPRESS, allow_abbrev=False
        )

    for name, summary in (
        ("run", "verify assertions, model errors and the property"),
        ("explore", "generate every reachable state, and report its size and I/O"),
    ):
        sub = command(name, summary)
        _add_model_options(sub)
        _add_search_options(sub)
    sub = command("replay", "check a saved trace against the model, and print it")
    _add_model_options(sub)
    sub.add_argument("trace", metavar="TRACE", help="a file from --trace, or a JSON report")
    sub.add_argument("--fair", action="store_true", help="accept a lasso only if it is weakly fair")
    sub = command("simulate", "step through a model by hand, or at random")
    _add_model_options(sub)
    sub.add_argument(
        "--random", metavar="STEPS", type=int, help="take so many random steps, and ask for no commands"
    )
    sub.add_argument(
        "--seed", metavar="N", type=int, help="of the random steps (default: a new one, which is printed)"
    )
    sub.add_argument("--from", dest="start", metavar="TRACE", help="begin at the end of a saved trace")
    sub.add_argument(
        "--trace", metavar="FILE", help="save the walk there at the end, for 'replay' and 'draw'"
    )
    sub = command("draw", "draw the processes, the state graph of a small model, or a trace")
    _add_model_options(sub)
    sub.add_argument(
        "-o", "--output", metavar="FILE", required=True, help="a .dot or .svg file; for a trace also .html"
    )
    what = sub.add_mutually_exclusive_group()
    what.add_argument("--states", action="store_true", help="the state graph, as 'explore' counts it")
    what.add_argument("--trace", metavar="TRACE", help="a saved trace, as a message sequence chart or a page")
    sub.add_argument(
        "--max-states",
        metavar="N",
        type=int,
        help=f"the largest graph to draw (default: {MOST_DRAWN_STATES})",
    )
    sub = command("info", "show processes, variables, channels, warnings and the automaton")
    _add_model_options(sub)
    sub.add_argument("--json", action="store_true", help="print them as JSON")
    sub = command("sweep", "run a grid of models and settings into one Parquet table")
    sub.add_argument(
        "config", metavar="CONFIG", help="TOML with 'models', and options whose lists make the grid"
    )
    sub.add_argument(
        "-o", "--output", metavar="FILE", help="the table (default: CONFIG's name with .parquet)"
    )
    sub.add_argument("--scratch", metavar="DIR", help="the scratch folder of every cell")
    sub.add_argument("--progress", metavar=_choice("progress"), help="the progress of every cell, as lines")
    sub.add_argument("--retry", action="store_true", help="run the failed and incomplete cells again")
    sub = command("plot", "draw an I/O log or a sweep")
    sub.add_argument("file", metavar="FILE", help="a Parquet file from --io-log or 'sweep'")
    sub.add_argument(
        "-o", "--output", metavar="IMAGE", help="a .png, .svg or .pdf file (default: FILE's name with .png)"
    )
    add = sub.add_argument_group("what is shown (docs/research.md lists the quantities)").add_argument
    add(
        "--x",
        metavar="NAME",
        help="a sweep's option, define or column for the horizontal axis (default: M or B)",
    )
    add("--y", metavar="NAMES", help="quantities, with commas between them; each gets a panel")
    add(
        "--series",
        metavar="NAMES",
        help="the options that make the lines; any others that vary make rows of panels",
    )
    add("--log", metavar="x|y|xy|none", help="the logarithmic axes (default: x for M and B)")
    add("--bounds", action="store_true", help="draw scan(V) and sort(E) beside the transfers")
    add("--title", metavar="TEXT", help="a heading")
    sub = command("clean", "list and remove what ended runs left in a scratch folder, checkpoints too")
    sub.add_argument("--scratch", metavar="DIR", help="the scratch folder (default: as for 'run')")
    sub.add_argument("--dry-run", action="store_true", help="only list")
    return parser, dict(commands.choices)


def _nearest(parser: argparse.ArgumentParser, word: str) -> str:
    flag = word.partition("=")[0]
    known = list(parser._option_string_actions)
    longer = [own for own in known if len(flag) > 3 and own.startswith(flag)]
    return suggestion(flag, longer) or suggestion(flag, known)


def _refuse_unknown_flags(parser: argparse.ArgumentParser, arguments: Sequence[str]) -> None:
    """Before argparse takes such a flag's value for the model, or complains of something else."""
    for word in itertools.takewhile("--".__ne__, arguments):
        is_flag = re.fullmatch(r"--?[A-Za-z][\w-]*", flag := word.partition("=")[0])
        if (
            is_flag
            and flag not in parser._option_string_actions
            and flag[:2] not in parser._option_string_actions
        ):
            parser.error(first_habit([word]) or f"unknown argument {word!r}{_nearest(parser, word)}")


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser, commands = _parsers()
    if arguments and arguments[0] not in commands and not arguments[0].startswith("-"):
        pointer = command_pointer(word := arguments[0])
        pointer = pointer or (
            f"use 'iocheck run {word}'" if word.lower().endswith((".dve", ".mdve", ".pml", ".py")) else None
        )
        hint = (
            f"; {pointer}" if pointer else suggestion(word, commands) or f"; there are {', '.join(commands)}"
        )
        parser.error(f"unknown command {word!r}{hint}")
    if arguments and (sub := commands.get(arguments[0])):
        _refuse_unknown_flags(sub, arguments[1:])
    given, unknown = parser.parse_known_args(arguments)
    if unknown:
        sub = commands[given.command]
        words = [getattr(given, "model", ""), *unknown]
        sub.error(first_habit(words) or f"unknown argument {unknown[0]!r}{_nearest(sub, unknown[0])}")
    if "defines" in given:
        given.defines = parse_defines(given.defines)
    given.arguments = list(arguments)
    return given


def input_files(values: Mapping[str, Any]) -> list[str]:
    """What may name a file that is read, and so must not be written."""
    lists = (values.get(name, ()) for name in ("ltl", "ltl_file", "invariant", "config"))
    return [values["model"], *itertools.chain.from_iterable(lists)]


def reading_options(values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the values that are keywords of `load`."""
    return {name: values[name] for name in READING if name in values}

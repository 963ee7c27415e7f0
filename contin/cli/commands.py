"""The command line: arguments in, calls down, text out. Each command imports only what it needs."""

import argparse
import io
import json
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NoReturn

import contin
from contin.errors import ContinError, InputError, collected_warnings, suggestion
from contin.results.console import SPELT_OUT

_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130
_EXAMPLES = """examples:
  contin analyze hutchinson --vary tau=0:3
  contin analyze my_model.toml --vary tau1=0:8 --vary tau2=0:8 -o chart
  contin run liu_wang"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See '{self.prog} --help'.")


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a legacy console has no Greek letters
            stream.reconfigure(errors=SPELT_OUT)
    # The matrices are small, and threads only slow them. Figures go to files, so no window is needed.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("MPLBACKEND", "Agg")
    try:
        with collected_warnings() as doubts:
            options = _parse(list(sys.argv[1:] if arguments is None else arguments))
            with _logged(getattr(options, "verbose", 0)):
                status: int = options.command(options)
        _warn(doubts)
        return status
    except ContinError as error:
        print(f"contin: error: {error}", file=sys.stderr)
        return _BAD_INPUT if isinstance(error, InputError) else _FAILED
    except KeyboardInterrupt:
        print("contin: interrupted.", file=sys.stderr)
        return _INTERRUPTED
    except MemoryError:
        print("contin: error: Out of memory. Try a smaller model or a narrower range.", file=sys.stderr)
        return _FAILED
    except OSError as error:
        if not isinstance(error, BrokenPipeError):  # which means that a reader such as `head` has had enough
            print(f"contin: error: {error}", file=sys.stderr)
        with suppress(OSError):  # or Python would fail again as it flushes on exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _FAILED


@contextmanager
def _logged(verbosity: int) -> Iterator[None]:
    """Show the library's log on stderr while a command runs: its stages, or from 2 on its steps too."""
    if not verbosity:
        yield
        return
    import logging

    logger, handler = logging.getLogger("contin"), logging.StreamHandler()
    layout = "%(asctime)s " + "%(processName)s %(name)s: " * (verbosity > 1) + "%(message)s"
    handler.setFormatter(logging.Formatter(layout, "%H:%M:%S"))
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO if verbosity == 1 else logging.DEBUG)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _parse(arguments: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="contin",
        description=contin.__doc__,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"contin {contin.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        # Abbreviations would break as options are added.
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    analyze = command("analyze", "find where an equilibrium loses or regains stability")
    analyze.set_defaults(command=_analyze)
    add = analyze.add_argument
    add("model", metavar="MODEL", help="a built-in name, or a .tex, .toml, .ode or .py file")
    add("--vary", action="append", default=[], metavar="NAME=LOW:HIGH", help="once, or twice for a chart")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="a number, or a tie: tau2=tau1")
    add("--guess", metavar="X1,X2,...", help="a state near the equilibrium; else the positive one is taken")
    add("--infected", action="append", default=[], metavar="E,I", help="the infected states, for R0")
    add(
        "--orbits",
        action="store_true",
        help="follow the orbits born at Hopf points; in a chart, their bifurcations",
    )
    add("--map", action="store_true", help="draw the chart over a map of the rightmost root")
    add("-o", "--output", type=Path, metavar="DIR", help="write a report, figures, CSV and JSON here")

    run = command("run", "check the claims of a study, and write its report")
    run.set_defaults(command=_run)
    add = run.add_argument
    add("studies", nargs="+", metavar="STUDY", help="a built-in name, or a .toml file")
    add("-o", "--output", type=Path, default=Path("results"), metavar="DIR", help="default: results")
    add("--strict", action="store_true", help="fail unless every claim agrees")
    add("--allow-python", action="store_true", help="let a study name a .py model, which runs its code")

    for add in (analyze.add_argument, run.add_argument):
        add("--prove", action="store_true", help="prove what can be proved, and state the theorem")
        add("--json", action="store_true", help="print JSON in place of tables")
        add("-v", "--verbose", action="count", default=0, help="say what is being done; -vv for every step")

    new = command("new", "write a commented study file to start from")
    new.set_defaults(command=_new)
    new.add_argument("path", nargs="?", type=Path, default=Path("study.toml"), help="default: study.toml")
    new.add_argument("--from", dest="model", metavar="FILE", help="start from this model, such as paper.tex")

    command("list", "list the built-in models and studies").set_defaults(command=_list)

    if not arguments:
        parser.print_help()
        parser.exit()
    if not arguments[0].startswith("-") and arguments[0] not in commands.choices:
        raise InputError(f"Unknown command '{arguments[0]}'. {suggestion(arguments[0], commands.choices)}")
    if "--guess" in arguments[:-1]:  # argparse would take -1,2 for an option
        at = arguments.index("--guess")
        arguments[at : at + 2] = [f"--guess={arguments[at + 1]}"]
    options, unknown = parser.parse_known_args(arguments)
    if unknown and arguments[0] not in commands.choices:
        raise InputError(f"Give the command first, and {arguments[0]} after it.")
    if unknown and re.match(r"[\w=.]", unknown[0]):
        raise InputError(
            f"Unexpected '{unknown[0]}'. An option takes one value with no spaces in it, as in "
            "--vary tau=0:8, --set a=1,b=2 or --guess 3,1."
        )
    if unknown:
        flags = [word for word in commands.choices[arguments[0]].format_help().split() if word[:2] == "--"]
        raise InputError(f"Unknown argument '{unknown[0]}'. {suggestion(unknown[0], dict.fromkeys(flags))}")
    return options


def _analyze(options: argparse.Namespace) -> int:
    from contin.cli.analyze import Analysis, analyze
    from contin.formats.load import tex_file
    from contin.formats.text.values import read_range
    from contin.formats.toml.model import read_state, with_written_parameters
    from contin.progress import working

    if tex_file(options.model):
        model = _tex_model(options)
    else:
        model = contin.load_model(options.model)
        model = with_written_parameters(
            model, _settings(options.set, [*model.parameters, *model.ties], "--set")
        )
    known = [*model.parameters, *model.ties]
    vary = {
        model.parameter_name(name): read_range(text, f"--vary {name}")
        for name, text in _settings(options.vary, known, "--vary").items()
    }
    guess = None if options.guess is None else read_state(options.guess, list(model.states), "--guess")
    infected = [name for names in options.infected for name in names.replace(",", " ").split()]
    with ExitStack() as stack:
        if options.output is not None:  # now, so that no analysis is wasted
            from contin.cli.output import write_analysis
            from contin.report.output import draft_of

            _make_folder(folder := options.output.expanduser())
            draft = stack.enter_context(draft_of(folder, Analysis.__name__))
        with working("analyze"):
            analysis = analyze(
                model,
                vary,
                guess=guess,
                infected=infected,
                orbits=options.orbits,
                with_map=options.map,
                prove=options.prove,
            )
        print(analysis.to_json() if options.json else analysis)
        closing = "Add -o DIR for a report with figures."
        if options.output is not None:
            with working("Writing the report"):
                closing = f"Report: {write_analysis(analysis, draft, folder)}"
            closing += f"\nFigures, CSV and JSON are in {options.output}"
    if not options.json:
        print(f"\n{closing}")
    _warn([*analysis.doubts, *analysis.failures])
    return 0


def _tex_model(options: argparse.Namespace) -> "contin.Model":
    """A .tex file gives few values or none. They come from --set, and the varied parameters need none."""
    from contin.formats.latex.system import UNUSED, MissingValues
    from contin.formats.text.values import read_range
    from contin.model.model import is_delay
    from contin.model.names import plain_name

    values: dict[str, str | float] = {**_settings(options.set, None, "--set")}
    ranges = {
        name: read_range(text, f"--vary {name}")
        for name, text in _settings(options.vary, None, "--vary").items()
    }
    try:
        model = contin.load_model(options.model, parameters=values)
    except MissingValues as error:
        lacking = {name: ends for name, ends in ranges.items() if error.lacks(name)}
        try:
            model = contin.load_model(
                options.model, parameters=values | {n: sum(ends) / 2 for n, ends in lacking.items()}
            )
        except MissingValues as rest:
            blanks = ",".join(f"{plain_name(name)}=..." for name in rest.names)
            raise InputError(f"{rest} Add --set {blanks}") from None
        with suppress(InputError):  # papers start from the least delay, if the other delays allow it
            model = model.with_parameters(**{n: ends[0] for n, ends in lacking.items() if is_delay(model, n)})
    for note in model.notes:
        if note.startswith(UNUSED):
            raise InputError(f"{note} Check the names in --set: the model has {', '.join(model.parameters)}.")
    return model


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Choose another.") from error


def _settings(texts: Sequence[str], known: list[str] | None, flag: str) -> dict[str, str]:
    from contin.formats.text.values import read_settings

    settings: dict[str, str] = {}
    for name, value in (setting for text in texts for setting in read_settings(text, known)):
        if name in settings:
            raise InputError(f"{flag} names {name} twice. Give it once.")
        settings[name] = value
    return settings


def _run(options: argparse.Namespace) -> int:
    results = contin.run_studies(
        options.studies,
        options.output,
        allow_python=options.allow_python,
        progress=not options.verbose,
        prove=options.prove,
    )
    if options.json:
        print(json.dumps([result.to_dict() for result in results]))
    else:
        print("\n\n".join(map(str, results)))
    is_clean = all(result.all_agree and not result.failures for result in results)
    return _FAILED if options.strict and not is_clean else 0


def _new(options: argparse.Namespace) -> int:
    from contin.results.base import write_text
    from contin.study.file import starter_text
    from contin.study.starter import starter_from

    path = options.path if options.path.suffix else options.path.with_name(f"{options.path.name}.toml")
    if os.path.lexists(path):
        raise InputError(f"{path} exists already, and is left as it is. Give another name.")
    write_text(path, starter_text() if options.model is None else starter_from(options.model, path.parent))
    print(f"Wrote {path}. Edit it, then: contin run {path}")
    return 0


def _list(options: argparse.Namespace) -> int:
    from contin.formats.load import builtin_models
    from contin.results.tables import Table
    from contin.study.file import builtin_studies

    models, studies = builtin_models(), builtin_studies()
    descriptions = [contin.load_model(name).description for name in models]
    print(Table({"model": models, "description": descriptions}).to_text(), end="\n\n")
    print(Table({"study": list(studies), "title": list(studies.values())}).to_text())
    return 0


def _warn(messages: Sequence[str]) -> None:
    print(end="", flush=True)  # so that the results come first, and a closed pipe shows now
    for message in dict.fromkeys(messages):
        print(f"contin: warning: {message}", file=sys.stderr)

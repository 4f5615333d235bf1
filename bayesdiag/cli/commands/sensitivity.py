"""``bayesdiag sensitivity``"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import DataError
from ..analysis import SETTINGS, file_content
from ..arguments import add_fitting, add_models, add_reading, analysis_of, read_prior
from ..messages import Parser
from ..run import build_for_study
from ..studies import add_running, check_output, finish, running, with_rows

_EXAMPLES = """examples:
  bayesdiag sensitivity models/thrombosis.toml --report priors.html
  bayesdiag sensitivity meta studies.csv --target sensitivity=0.8
  bayesdiag sensitivity readers ratings.csv --versus 'wide: sd_reader=HalfNormal(sigma=2)'

An analysis file, whose name ends in .toml, may stand for the model and its table."""
_TABLES = ["summary", "quantities", "priors", "power_scaling", "powers"]
_SETTINGS = ("seed", "draws", "tune", "chains", "target_accept", "ci_prob")
# The flags of fit that do not apply.
_LEFT_OUT = ("method", "save", *(name for name in SETTINGS if name not in (*_SETTINGS, "cores")))


def add(commands: Any) -> None:
    parser = commands.add_parser("sensitivity", epilog=_EXAMPLES)
    of_file = Parser(prog=parser.prog, epilog=_EXAMPLES)
    of_file.add_argument("file", type=Path, help="an analysis file")
    for one in [*add_models(parser), of_file]:
        _add_flags(one)
        one.set_defaults(perform=_perform)
    of_model = parser.parse_known_args

    def parse(args: list[str], namespace: Any = None) -> Any:
        written = bool(args) and args[0].lower().endswith(".toml")
        return (of_file.parse_known_args if written else of_model)(args, namespace)

    # argparse cannot offer a subcommand or a file in one place.
    parser.parse_known_args = parse


def _add_flags(parser: argparse.ArgumentParser) -> None:
    option = parser.add_argument_group("other priors").add_argument
    versus = "a prior to try, written as for --prior; repeat a NAME to change several at once "
    versus += "(default: a set for each model)"
    option("--versus", action="append", metavar="'NAME: PRIOR'", help=versus)
    target = "a conclusion to watch, such as sensitivity=0.8"
    option("--target", action="append", default=[], metavar="ROW=VALUE", help=target)
    option("--refit", action="store_true", help="refit even where weights would do")
    helps = {name: SETTINGS[name][1].removesuffix(" (bayes, clone)") for name in _SETTINGS}
    add_fitting(parser.add_argument_group("fitting"), helps)
    add_reading(parser)
    parser.set_defaults(**dict.fromkeys(_LEFT_OUT))
    add_running(parser, ", ".join(_TABLES))


def _perform(given: argparse.Namespace) -> int:
    analysis = analysis_of(given)
    check_output(given, _TABLES, [given.file, analysis.data, analysis.reference])
    priors, targets = _priors(given.versus), dict(map(_target, given.target))
    settings = {name: value for name, value in analysis.settings.items() if name in _SETTINGS}
    settings |= running(given) | {"cores": analysis.settings.get("cores")}
    model, rows = build_for_study(analysis)

    from ...studies.sensitivity.run import prior_sensitivity

    study = prior_sensitivity(model, priors=priors, targets=targets, refit=given.refit, **settings)
    command = ["bayesdiag", "sensitivity", "analysis.toml", *(["--refit"] if given.refit else [])]
    for flag, values in {"--versus": given.versus or [], "--target": given.target}.items():
        command += [word for value in values for word in (flag, value)]
    content = file_content(analysis, study.settings["seed"])
    study = replace(study, _repeat=("analysis.toml", content, command))
    return finish(given, with_rows(study, rows))


def _priors(texts: list[str] | None) -> dict[str, dict[str, Any]] | None:
    sets: dict[str, dict[str, Any]] = {}
    for text in texts or []:
        name, colon, written = text.partition(":")
        try:
            parameter, prior = read_prior(written if colon else text)
        except DataError:
            example = "'wide: sd_reader=HalfNormal(sigma=2)'"
            raise DataError(f"Cannot read --versus {text!r}. Write it like {example}.") from None
        sets.setdefault(name.strip(), {})[parameter] = prior
    return sets or None


def _target(text: str) -> tuple[str, float]:
    # A row's name may hold an equals sign, as in sensitivity[reader=1].
    row, _, value = text.rpartition("=")
    try:
        return row.strip(), float(value)
    except ValueError:
        raise DataError(f"Cannot read --target {text!r}. Write it like sensitivity=0.8.") from None

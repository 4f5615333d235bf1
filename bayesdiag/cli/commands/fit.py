"""``bayesdiag fit``"""

import argparse
from typing import Any

from ..arguments import add_models, add_shared, analysis_of, usage_examples
from ..messages import as_messages
from ..printing import print_fit
from ..run import run


def add(commands: Any) -> None:
    parser = commands.add_parser("fit", help="fit a model to a table", epilog=usage_examples())
    for of_model in add_models(parser):
        add_shared(of_model)
    parser.set_defaults(perform=perform)


def perform(given: argparse.Namespace) -> int:
    analysis = analysis_of(given)
    fit = run(analysis)
    print_fit(analysis, fit)
    with as_messages():
        if analysis.save is not None:
            fit.save(analysis.save)
        if analysis.report is not None:
            intervals = {"ci_prob": analysis.ci_prob, "ci_kind": analysis.ci_kind}
            fit.report(analysis.report, **intervals, margin=analysis.margin)
    return 3 if analysis.strict and fit.warnings else 0

"""`femphase explore`: the page, until Ctrl-C."""

import argparse
from pathlib import Path

import femphase as fp
from femphase.examples import example_titles
from femphase.page.explore import FIRST_EXAMPLE, serve


def execute(arguments: argparse.Namespace) -> None:
    source = arguments.problem or FIRST_EXAMPLE
    is_example = source in example_titles() or not Path(source).suffix
    problem = fp.example(source) if is_example else fp.read_problem(source)
    serve(problem, source * is_example, arguments.port, not arguments.no_browser, wait=True)

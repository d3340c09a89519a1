"""`jaxpark init`: write a commented scenario to start from."""

import argparse
import os
from typing import Any

from jaxpark.cli.arguments import add_command
from jaxpark.cli.printing import note
from jaxpark.errors import OutputError
from jaxpark.io.examples import EXAMPLES


def add_parser(subparsers: Any) -> None:
    summary = "write a commented scenario to start from"
    parser = add_command(subparsers, "init", summary)
    parser.add_argument("file", metavar="FILE", help="the TOML file to make; it must not exist")
    parser.add_argument(
        "--example", choices=EXAMPLES, default="paper", help="whose values to use (default: paper)"
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from jaxpark.io.starter import write_starter

    if os.path.lexists(os.path.expanduser(args.file)):  # noqa: PTH111
        raise OutputError(f"{args.file} exists, and init never overwrites. Choose another name.")
    write_starter(args.example, args.file)
    if EXAMPLES[args.example]:
        note(f"Note: {EXAMPLES[args.example]}")
    print(f"Wrote {args.file}. Edit it, then run: jaxpark solve {args.file}")

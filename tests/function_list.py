"""Writes the list in docs/functions.md from the daemon's own table of functions.

python -m tests.function_list
"""

import json
import re

from tests.support.daemon import Daemon, running_subcommand
from tests.support.process import REPOSITORY

PAGE = REPOSITORY / "docs" / "functions.md"


def page_with_list(daemon: Daemon) -> str:
    lines = []
    for function in daemon.rows("SHOW FUNCTIONS"):
        [result] = daemon.rows(f"SELECT {function['example']} AS result")
        others = " and ".join(f"`{name}`" for name in function["other_names"].split())
        meaning = function["meaning"] + (f" Also called {others}." if others else "")
        shown = json.dumps(result["result"], ensure_ascii=False)
        lines.append(
            f"| `{function['synopsis']}` | {meaning} | `{function['example']}` | `{shown}` |\n"
        )
    rows = re.compile(r"(?<=\| Its result \|\n\|---\|---\|---\|---\|\n)(\|.*\n)*")
    page, count = rows.subn(lambda _: "".join(lines), PAGE.read_text())
    if count != 1:
        raise ValueError(f"{PAGE} has no table of functions")
    return page


if __name__ == "__main__":
    with running_subcommand(REPOSITORY / "build" / "csqld", ["demo"]) as demo:
        PAGE.write_text(page_with_list(demo))

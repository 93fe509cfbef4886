"""The examples in the README and the manual work as they are written."""

import json
import os
import re
import shlex
import subprocess
from pathlib import Path
from typing import Any

import pytest

from tests import function_list
from tests.support import pets
from tests.support.chroma import Chroma
from tests.support.daemon import Daemon, running_daemon
from tests.support.postgres import Postgres
from tests.support.process import REPOSITORY

PAGES = [REPOSITORY / "README.md", *sorted((REPOSITORY / "docs").glob("*.md"))]
DEMO_ADDRESS = "127.0.0.1:8710"


def blocks(language: str) -> list[str]:
    fence = re.compile(rf"^```{language}\n(.*?)^```", re.MULTILINE | re.DOTALL)
    found = [block for page in PAGES for block in fence.findall(page.read_text())]
    assert found, f"no {language} example was found"
    return found


def run_curl(command: str, demo: Daemon) -> str:
    command = command.replace("\\\n", " ").replace(DEMO_ADDRESS, f"127.0.0.1:{demo.http.port}")
    arguments = [*shlex.split(command), "--silent", "--fail-with-body", "--noproxy", "*"]
    return subprocess.run(arguments, capture_output=True, text=True, check=True, timeout=30).stdout


@pytest.mark.parametrize("sql", blocks("sql"), ids=lambda sql: sql[:40])
def test_each_query_finds_something(demo: Daemon, sql: str) -> None:
    answer = demo.query(sql)
    assert answer.get("rows") or answer["plan"]["collections"]
    assert answer["warnings"] == []


def test_each_curl_command_finds_rows(demo: Daemon) -> None:
    commands = [block for block in blocks("sh") if block.startswith("curl")]
    assert commands
    for command in commands:
        assert re.search(r'"row_count":[1-9]|\n[1-9]\d* rows?,', run_curl(command, demo))


def test_the_readme_shows_what_its_example_prints(demo: Daemon) -> None:
    readme = PAGES[0].read_text()
    example = re.search(r"```sh\n(curl.*?)```\s*```text\n(.*?)```", readme, re.DOTALL)
    assert example
    command, shown = example.groups()
    timing = re.compile(r"[\d.]+ ms$")
    assert timing.sub("", run_curl(command, demo)) == timing.sub("", shown)


def test_the_architecture_page_shows_the_real_tree(demo: Daemon) -> None:
    page = (REPOSITORY / "docs" / "architecture.md").read_text()
    [sql], [tree] = (
        re.findall(rf"```{kind}\n(.*?)```", page, re.DOTALL) for kind in ("sql", "tree")
    )
    drawn = demo.request("POST", "/v1/query?format=table", f"EXPLAIN {sql}").text
    assert tree in "".join(line[3:] for line in drawn.splitlines(keepends=True))


def test_the_page_on_postgresql_shows_what_its_commands_print(
    csqld: Path, chroma: Chroma, database: Postgres, tmp_path: Path
) -> None:
    source = chroma.new_database()
    pets.load(source)
    page = (REPOSITORY / "docs" / "postgres.md").read_text()
    page = page.replace("--chroma http://127.0.0.1:8000", shlex.join(source.flags()))
    page = page.replace(
        '"http://127.0.0.1:8000"', f'"{source.http.url}", "database": "{source.database}"'
    )
    [setup], [config] = (
        re.findall(rf"```{kind}\n(.*?)```", page, re.DOTALL) for kind in ("postgresql", "jsonc")
    )
    database.run(setup)
    (tmp_path / "csqld.json").write_text(config)
    environment = os.environ | pets.ENVIRONMENT | {"DATABASE_URL": database.url}
    examples = re.findall(r"```sh\ncsqld (.*?)```\s*```text\n(.*?)```", page, re.DOTALL)
    assert len(examples) == 3
    for command, shown in examples:
        done = subprocess.run(
            [csqld, *shlex.split(command)],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
            timeout=60,
        )
        assert (done.stdout, done.stderr) == (shown, "")


def test_the_list_of_functions_is_the_daemons(demo: Daemon) -> None:
    assert function_list.PAGE.read_text() == function_list.page_with_list(demo)


def test_each_whole_config_is_valid(csqld: Path, tmp_path: Path) -> None:
    (tmp_path / "query_config.json").write_text(json.dumps({"model_to_collections": {"m": ["c"]}}))
    for config in (block for block in blocks("jsonc") if block.startswith("{")):
        (tmp_path / "csqld.json").write_text(config)
        check = [str(csqld), "check", "--offline", "--config", str(tmp_path / "csqld.json")]
        secrets = {"OPENAI_API_KEY": "key", "DATABASE_URL": "postgresql://127.0.0.1/app"}
        result = subprocess.run(check, env=secrets, capture_output=True)
        assert result.returncode == 0, result.stderr


def test_links_lead_to_files_and_headings() -> None:
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
                assert anchor in slugs, f"{page.name}: {path}#{anchor}"


def test_the_bucket_recipe_agrees_with_the_daemon(csqld: Path, tmp_path: Path) -> None:
    recipe: dict[str, Any] = {}
    [code] = (block for block in blocks("python") if "def bucket" in block)
    exec(code, recipe)
    names = [f"b{n}" for n in range(7)]
    (tmp_path / "data").mkdir()
    for name in names:
        (tmp_path / "data" / f"{name}.jsonl").touch()
    config = {
        "backends": {"files": {"type": "embedded", "path": "data"}},
        "tables": {"t": {"routing": [{"type": "hash", "keys": ["k"], "buckets": names}]}},
    }
    with running_daemon(csqld, config, folder=tmp_path) as daemon:
        for value in ("north", "é", "", 34, -7, 2.0, -0.0, 2.5, True, 1e300, 2**63 - 1):
            asked = daemon.would_ask(f"SELECT id FROM t WHERE k = {json.dumps(value)}")
            assert asked == [names[recipe["bucket"](value, len(names))]]

"""How well each kind of search ranks the Cranfield collection, which the project does not hold."""

import math
import re
import statistics
import tempfile
from collections import defaultdict
from pathlib import Path

from tests.bench.embedding import embed
from tests.bench.report import announce, print_section, print_table
from tests.support.chroma import running_chroma
from tests.support.daemon import running_subcommand
from tests.support.deployment import row

DEPTH = 10
SEARCHES = {
    "Keywords": "USING KEYWORDS (:text)",
    "Vectors": "USING EMBEDDING (VECTOR :v)",
    "Hybrid": "USING KEYWORDS (:text) USING EMBEDDING (VECTOR :v)",
}


def _texts(path: Path) -> list[str]:
    """Each is what follows .W. The judgements number them by position."""
    records = re.split(r"^\.I .*\n", path.read_text(), flags=re.MULTILINE)[1:]
    return [" ".join(record.partition(".W")[2].split()) for record in records]


def _gain(hits: list[bool]) -> float:
    return sum(hit / math.log2(rank + 2) for rank, hit in enumerate(hits[:DEPTH]))


def measure_relevance(binary: Path, folder: Path) -> None:
    documents, queries = _texts(folder / "cran.all.1400"), _texts(folder / "cran.qry")
    relevant = defaultdict(set)
    for query, document, grade in map(str.split, (folder / "cranqrel").read_text().splitlines()):
        if int(grade) > 0:
            relevant[int(query) - 1].add(document)
    announce("Embedding the Cranfield collection")
    stored = zip(embed(documents).tolist(), documents, strict=True)
    scores = defaultdict(list)
    with tempfile.TemporaryDirectory() as data, running_chroma(Path(data)) as chroma:
        chroma.create_collection("cran").upsert(
            [row(str(n), *each) for n, each in enumerate(stored, 1)]
        )
        arguments = ["serve", *chroma.flags(), "--sealed", "cran"]
        with running_subcommand(binary, arguments, environment={"XDG_STATE_HOME": data}) as daemon:
            daemon.query("ANALYZE cran")
            for number, vector in enumerate(embed(queries).tolist()):
                for name, clauses in SEARCHES.items():
                    params = {"text": queries[number], "v": vector}
                    ids = daemon.ids(f"SELECT id FROM cran {clauses}", params=params)
                    best = _gain([True] * len(relevant[number]))
                    scores[name].append(_gain([each in relevant[number] for each in ids]) / best)
    print_section("Relevance", f"{len(documents):,} abstracts and {len(queries)} queries.")
    print_table(
        ["Search", f"nDCG@{DEPTH}"],
        [[name, f"{statistics.fmean(each):.3f}"] for name, each in scores.items()],
    )

"""The same rows in one PostgreSQL table, with indexes on its vectors and on the filters' keys."""

import struct

import asyncpg
import orjson

from tests.bench.debian import TABLE, DebianIndex
from tests.bench.embedding import DIMENSIONS
from tests.bench.report import announce
from tests.bench.workloads import PGVECTOR, Query

ROOM_FOR_EVERY_ROW = "shared_buffers=1GB"
SETUP = f"""
SET maintenance_work_mem = '1GB';
CREATE INDEX ON {TABLE} USING hnsw (embedding vector_cosine_ops);
CREATE INDEX ON {TABLE} ((metadata->>'section'));
CREATE INDEX ON {TABLE} ((metadata->>'priority'));
CREATE INDEX ON {TABLE} ((metadata->>'arch'));
ANALYZE {TABLE};
SET hnsw.ef_search = 100;  -- as Chroma's
SET hnsw.iterative_scan = strict_order;
"""


class PgvectorClient:
    name = PGVECTOR

    def __init__(self, connection: asyncpg.Connection) -> None:
        self.connection = connection

    @classmethod
    async def load(cls, url: str, index: DebianIndex) -> "PgvectorClient":
        announce("Loading PostgreSQL")
        connection = await asyncpg.connect(url)
        await connection.execute(
            f"CREATE EXTENSION vector; CREATE TABLE {TABLE} "
            f"(id text PRIMARY KEY, document text, metadata jsonb, embedding vector({DIMENSIONS}))"
        )
        await connection.set_type_codec(
            "vector",
            encoder=lambda v: struct.pack(f">HH{DIMENSIONS}f", DIMENSIONS, 0, *v),
            decoder=bytes,
            format="binary",
        )
        rows = zip(index.packages, index.vectors, strict=True)
        await connection.copy_records_to_table(
            TABLE,
            records=(
                (p.name, p.description, orjson.dumps(p.metadata).decode(), v) for p, v in rows
            ),
        )
        await connection.execute(SETUP)
        return cls(connection)

    async def answer(self, query: Query) -> list[str]:
        if query.sum_by:
            key, group = query.sum_by
            sums = await self.connection.fetch(
                f"SELECT metadata->>'{group}', SUM((metadata->'{key}')::bigint) "
                f"FROM {TABLE} GROUP BY 1"
            )
            return [f"{name} {total}" for name, total in sums]
        tests = [f"metadata->>'{key}' = '{value}'" for key, value in query.equalities.items()]
        order, arguments = "id", list[object]()
        if query.vector:
            order, arguments = "embedding <=> $1", [query.vector]
        elif query.id:
            tests, arguments = ["id = $1"], [query.id]
        else:
            order = f"(metadata->'{query.largest_by}')::bigint DESC"
        rows = await self.connection.fetch(
            f"SELECT id, document, metadata FROM {TABLE} WHERE {' AND '.join(tests) or 'TRUE'} "
            f"ORDER BY {order} LIMIT {query.limit}",
            *arguments,
        )
        return [id_ for id_, _, metadata in rows if orjson.loads(metadata)]

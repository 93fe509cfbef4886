"""A LangChain retriever that runs one query."""

import re
from typing import Any

from csqld.connection import Connection
from csqld.errors import ProgrammingError

try:
    from langchain_core.callbacks import CallbackManagerForRetrieverRun
    from langchain_core.documents import Document
    from langchain_core.retrievers import BaseRetriever
    from pydantic import Field, field_validator
except ImportError as error:
    raise ImportError(f"{error}; install csqld with its extra: [langchain]") from None


class CsqldRetriever(BaseRetriever):
    """Runs `sql`, in which `:query` stands for the question, and makes a document of each row.

    `content_column` is the document's text, and `id` its id. Every other column goes into its
    metadata, and the column `metadata` is spread there.
    """

    connection: Connection
    sql: str
    params: dict[str, Any] = Field(default_factory=dict)
    content_column: str = "document"

    @field_validator("sql")
    @classmethod
    def _uses_the_question(cls, sql: str) -> str:
        if not re.search(r"(?<!['\":]):query\b", sql):
            raise ValueError("it must use the parameter :query, unquoted, as in TEXT :query")
        return sql

    def _get_relevant_documents(
        self, query: str, *, run_manager: CallbackManagerForRetrieverRun
    ) -> list[Document]:
        with self.connection.execute(self.sql, self.params | {"query": query}) as cursor:
            # In a join the columns are named as they were written, such as c.document.
            names = [column[0] for column in cursor.description or ()]
            content = _column_called(self.content_column, names)
            if content is None:
                raise ProgrammingError(
                    f"the query gives no column {self.content_column}; select it, or give the"
                    " retriever another content_column"
                )
            table = content.removesuffix(self.content_column)
            id_, metadata = (
                table + name if table + name in names else _column_called(name, names)
                for name in ("id", "metadata")
            )
            documents = []
            for row in cursor:
                cells: dict[Any, Any] = dict(zip(names, row, strict=True))
                text, row_id = cells.pop(content), cells.pop(id_, None)
                keys = cells.pop(metadata) if isinstance(cells.get(metadata), dict) else {}
                documents.append(
                    Document(
                        page_content="" if text is None else str(text),
                        id=None if row_id is None else str(row_id),
                        metadata=keys | {k: v for k, v in cells.items() if v is not None},
                    )
                )
            return documents


def _column_called(name: str, columns: list[str]) -> str | None:
    qualified = (
        each for each in columns if re.fullmatch(rf"(?!metadata\.)\w+\.{re.escape(name)}", each)
    )
    return name if name in columns else next(qualified, None)

"""Refuses what Chroma Cloud would, with smaller numbers so that small tables reach them."""

from tests.support.http_client import JsonObject
from tests.support.proxy import Call, Response

LIMITS = {
    "max_results": 40,
    "max_write_rows": 7,
    "max_predicates": 8,
    "max_list_values": 8,
    "max_search_length": 12,
    "max_concurrent_reads": 10,
}
QUOTAS = {**LIMITS, "document_bytes": 16_000, "collection_value_bytes": 256}


def _leaves(where: JsonObject) -> list[JsonObject]:
    for word in ("$and", "$or"):
        if word in where:
            return [leaf for term in where[word] for leaf in _leaves(term)]
    return [where] if where else []


def _use(call: Call) -> dict[str, int]:
    body = call.body or {}
    if call.operation in ("add", "upsert", "update", "delete"):
        documents = [text or "" for text in body.get("documents", [])]
        return {
            "max_write_rows": len(body.get("ids", [])),
            "document_bytes": max((len(text.encode()) for text in documents), default=0),
        }
    if metadata := body.get("metadata") or body.get("new_metadata"):
        return {
            "collection_value_bytes": max(len(str(each).encode()) for each in metadata.values())
        }
    if call.operation not in ("get", "query"):
        return {}
    leaves = _leaves(body.get("where") or {})
    searches = [text for leaf in leaves for text in leaf.get("#document", {}).values()]
    return {
        "max_results": body["limit" if call.operation == "get" else "n_results"],
        "max_predicates": len(leaves),
        "max_search_length": max(map(len, searches), default=0),
    }


def enforce(call: Call) -> Response | None:
    breaches = [f"{name} of {used}" for name, used in _use(call).items() if used > QUOTAS[name]]
    return Response.of({"message": f"over quota: {breaches}"}, 422) if breaches else None

# From the repository's root. The console at http://127.0.0.1:8710/ asks for the token.
#   export CSQLD_TOKEN=$(openssl rand -hex 24); echo "The token is $CSQLD_TOKEN"
#   docker compose -f deploy/compose.yaml up --detach
#   docker compose -f deploy/compose.yaml exec -T csqld csqld load notes - < rows.jsonl
#   docker compose -f deploy/compose.yaml exec csqld csqld query "SELECT COUNT(*) FROM notes"
# The image has no Python, so rows bring their vectors unless compose.json names an embedder.
services:
  chroma:
    image: chromadb/chroma:1.5.9
    ports:
      - 127.0.0.1:8000:8000  # for Chroma's own clients
    volumes:
      - chroma-data:/data

  csqld:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    depends_on:
      - chroma
    environment:
      CSQLD_TOKEN: ${CSQLD_TOKEN:?set CSQLD_TOKEN to a long random secret}
    ports:
      - 127.0.0.1:8710:8710
    volumes:
      - ./compose.json:/etc/csqld/csqld.json:ro
      - csqld-state:/var/lib/csqld
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL
    stop_grace_period: 45s

volumes:
  chroma-data:
  csqld-state:

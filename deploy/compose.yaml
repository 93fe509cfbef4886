# CSQLD_TOKEN=$(openssl rand -hex 24) docker compose -f deploy/compose.yaml up
services:
  chroma:
    image: chromadb/chroma:1.5.9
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
    cap_drop:
      - ALL
    stop_grace_period: 45s

volumes:
  chroma-data:
  csqld-state:

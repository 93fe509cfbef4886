# From the repository's root: docker build -f deploy/Dockerfile -t csqld:0.1.0 .
FROM debian:12-slim AS build
WORKDIR /src
COPY . .
RUN ./dev package deb

FROM debian:12-slim
COPY --from=build /src/build/csqld_*.deb /tmp/
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates /tmp/csqld_*.deb \
    && rm -rf /tmp/csqld_*.deb /var/lib/apt/lists/* \
    && useradd --system --uid 10001 --user-group --no-create-home csqld \
    && install -d -o csqld -g csqld /var/lib/csqld
USER 10001:10001
ENV XDG_STATE_HOME=/var/lib
VOLUME /var/lib/csqld
EXPOSE 8710
ENTRYPOINT ["csqld"]
CMD ["serve", "--config", "/etc/csqld/csqld.json"]

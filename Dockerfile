# A tor bridge with atamaraw as its transport. docs/operator-guide.md says how to run it.
ARG BUILDER=docker.io/library/rust:1.95-bookworm
ARG BASE=docker.io/library/debian:bookworm-slim

FROM ${BUILDER} AS build
WORKDIR /source
COPY . .
RUN cargo install --locked --no-default-features --path . --root /built

# To use a program that is already built: --build-context program=ITS_FOLDER
FROM scratch AS program
COPY --from=build /built/bin/atamaraw /

FROM ${BASE}
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends tor tor-geoipdb \
    && rm -rf /var/lib/apt/lists/*
COPY --from=program /atamaraw /usr/local/bin/
COPY packaging/container/start-bridge packaging/container/get-bridge-line /usr/local/bin/
# Defaults, so that a file mounted at /etc/tor/torrc adds to them.
COPY packaging/container/torrc /etc/tor/torrc-defaults
USER debian-tor
VOLUME /var/lib/tor
STOPSIGNAL SIGINT
ENTRYPOINT ["start-bridge"]

# Any Debian of release 12 or later will do as the base.
ARG BASE=debian:bookworm-slim

FROM ${BASE} AS programs
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates nginx libnginx-mod-http-js python3 redis-server tini \
    && rm -rf /var/lib/apt/lists/*

FROM programs AS build
RUN apt-get update && apt-get install -y --no-install-recommends python3-venv
RUN python3 -m venv /opt/viewahead
COPY . /source
RUN /opt/viewahead/bin/pip install --no-cache-dir --constraint /source/constraints.txt '/source[viewport]'

FROM programs AS runtime
RUN groupadd --gid 10001 viewahead \
    && useradd --uid 10001 --gid 10001 --no-create-home --home-dir /var/lib/viewahead viewahead \
    && install -d -o viewahead -g viewahead /var/lib/viewahead
ENV PATH=/opt/viewahead/bin:/usr/local/bin:/usr/sbin:/usr/bin VIEWAHEAD_STATE_DIR=/var/lib/viewahead
VOLUME /var/lib/viewahead
EXPOSE 8080 8081
# Process 1 inherits the workers of an NGINX that was killed, and has to reap them.
ENTRYPOINT ["tini", "--"]
CMD ["viewahead", "serve"]

# All that `viewahead serve` needs.
FROM runtime AS edge
COPY --from=build /opt/viewahead /opt/viewahead
USER 10001:10001

# Adds FFmpeg, for `viewahead prepare`, and a video for the demo origin.
FROM runtime AS full
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends ffmpeg \
    && rm -rf /var/lib/apt/lists/* \
    && install -d -o viewahead -g viewahead /videos
COPY --from=build /opt/viewahead /opt/viewahead
USER 10001:10001
RUN viewahead demo --save /videos

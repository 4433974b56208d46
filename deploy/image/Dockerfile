# Plays through IMAGE as a step of a build, which every builder can run, even where no container can be started.
ARG IMAGE
ARG WITH_VIDEO

FROM ${WITH_VIDEO} AS video

FROM ${IMAGE}
COPY --from=video /videos /videos
COPY --chown=10001 play_through.py /tmp/
RUN /opt/viewahead/bin/python /tmp/play_through.py

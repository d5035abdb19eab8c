# From the repository's root: docker build --file deploy/Dockerfile --tag helios-stream .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY helios_stream helios_stream
# The tested versions: of what Helios needs, and of what builds it.
ENV PIP_CONSTRAINT=constraints.txt
ENV PIP_BUILD_CONSTRAINT=constraints.txt
RUN python -m venv /opt/helios && /opt/helios/bin/pip install --no-cache-dir .

FROM python:3.11-slim
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin helios \
    && install --directory --owner helios --group helios /var/lib/helios
COPY --from=build /opt/helios /opt/helios
ENV PATH=/opt/helios/bin:$PATH
ENV HELIOS_STATE_DIR=/var/lib/helios
ENV HELIOS_HTTP=0.0.0.0:6066
# A number, so that Kubernetes can verify runAsNonRoot.
USER 10001:10001
WORKDIR /var/lib/helios
EXPOSE 6066
ENTRYPOINT ["helios"]
CMD ["run"]

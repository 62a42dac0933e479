# From the repository's root: docker build --file deploy/Dockerfile --tag pretrade-gateway:1.2.0 .

FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY gateway gateway
RUN python -m venv /opt/gateway \
    && /opt/gateway/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin gateway
COPY --from=build /opt/gateway /opt/gateway
# Outside a container the port is on loopback. Publish it only to those who may see the metrics.
ENV PATH=/opt/gateway/bin:$PATH \
    GATEWAY_HTTP=0.0.0.0:9400
# A number, so that Kubernetes can verify runAsNonRoot.
USER 10001:10001
EXPOSE 9400
HEALTHCHECK --interval=10s --timeout=10s --start-period=30s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9400); c.request('GET', '/readyz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["gateway"]
CMD ["run"]

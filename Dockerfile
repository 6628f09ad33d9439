# docker build -t rbac-gateway .
# docker run -p 8080:8080 --stop-timeout 30 -e CMS_URL -e PAYLOAD_SECRET \
#   -v "$PWD/gateway-config:/etc/gateway:ro" -v gateway-data:/data rbac-gateway
#
# gateway-config/ holds routes.yaml. docs/deployment.md explains the options.
# CI does not build this image. It runs the same steps without a container, in .ci/check_wheel.py.
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY gateway gateway
RUN python -m venv /opt/gateway \
    && /opt/gateway/bin/pip wheel --no-cache-dir --no-deps --wheel-dir /wheels . \
    && /opt/gateway/bin/pip install --no-cache-dir /wheels/*.whl

FROM python:3.11-slim
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin gateway \
    && install -d -o 10001 -m 700 /data
COPY --from=build /opt/gateway /opt/gateway
ENV PATH=/opt/gateway/bin:$PATH PYTHONUNBUFFERED=1 HEALTH_PORT=8080
USER 10001
# For `store: sqlite:////data/roles.db`.
VOLUME /data
EXPOSE 8080
HEALTHCHECK --interval=30s --timeout=5s --start-period=10s \
    CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['HEALTH_PORT']), timeout=3); c.request('GET', '/_gateway/health'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["gateway"]
CMD ["serve", "-c", "/etc/gateway/routes.yaml", "--listen", "0.0.0.0:8080"]

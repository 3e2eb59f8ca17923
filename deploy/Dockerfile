# From the top of the checkout: docker build -f deploy/Dockerfile -t trackline .
FROM python:3.13-slim-bookworm AS build
WORKDIR /source
COPY requirements/runtime.txt requirements/
RUN python -m venv /opt/trackline \
 && /opt/trackline/bin/pip install --no-cache-dir --no-deps --requirement requirements/runtime.txt
COPY . .
RUN /opt/trackline/bin/pip install --no-cache-dir --no-deps --no-build-isolation .

FROM python:3.13-slim-bookworm
RUN useradd --uid 10001 --user-group --no-log-init --shell /usr/sbin/nologin trackline \
 && install -d -o trackline -g trackline /workspace
COPY --from=build /opt/trackline /opt/trackline
ENV PATH=/opt/trackline/bin:$PATH
USER 10001:10001
WORKDIR /workspace
VOLUME /workspace
# It bypasses any proxy in the environment, which could not reach this address.
HEALTHCHECK --interval=60s --timeout=10s --start-period=30s \
    CMD ["python", "-c", "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:9464/healthz', timeout=5)"]
ENTRYPOINT ["trackline"]
CMD ["serve"]

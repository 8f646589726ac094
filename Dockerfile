FROM python:3.12-slim

COPY pyproject.toml README.md LICENSE /src/
COPY service /src/service
COPY clients /src/clients
RUN pip install --no-cache-dir "/src[forecast,ubx]" \
    && rm -r /src \
    && useradd --system --uid 10001 tlecast \
    && install -d -o tlecast /data /keys /secret /tles

USER 10001
WORKDIR /data
# The page and the TLE URL only read, so they listen on every interface of the container. ZeroMQ leaves
# loopback only with the operator's own keys: docker-compose.yml shows the command, and exposes that port.
EXPOSE 8080
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1:8080'); c.request('GET', '/healthz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["tlecast"]
CMD ["serve", "--data-dir", "/data", "--http", "0.0.0.0:8080"]

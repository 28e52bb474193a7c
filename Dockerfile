FROM python:3.11-slim

WORKDIR /src
COPY pyproject.toml README.md requirements.lock ./
COPY surveillance surveillance
COPY jobs jobs
COPY migrations migrations
RUN python3 -m venv /opt/surveil && /opt/surveil/bin/pip install --no-cache-dir -c requirements.lock ".[duckdb,mariadb]"

RUN useradd --create-home --uid 10001 surveil && install -d -o surveil /data
USER surveil
WORKDIR /data
ENV PATH=/opt/surveil/bin:$PATH
EXPOSE 8000
HEALTHCHECK --interval=15s --start-period=60s CMD ["python3", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/readyz', timeout=10)"]
ENTRYPOINT ["surveil"]
CMD ["run"]

# From the repository's root:
#   docker build -f deploy/Dockerfile -t forecache .
#   docker build -f deploy/Dockerfile -t forecache-agent --target agent .
FROM python:3.12-slim AS build-agent
WORKDIR /source
COPY proto proto
COPY agents agents
RUN python -m venv /opt/forecache && /opt/forecache/bin/pip install --no-cache-dir ./agents

FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY proto proto
COPY agents agents
COPY controller controller
RUN python -m venv /opt/forecache && /opt/forecache/bin/pip install --no-cache-dir .

FROM python:3.12-slim AS base
RUN useradd --system --create-home forecache
ENV PATH=/opt/forecache/bin:$PATH
USER forecache
WORKDIR /home/forecache

FROM base AS agent
COPY --from=build-agent /opt/forecache /opt/forecache
CMD ["forecache-agent", "--help"]

FROM base AS everything
COPY --from=build /opt/forecache /opt/forecache
CMD ["forecache", "--help"]

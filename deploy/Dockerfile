# From the repository's root: docker build -f deploy/Dockerfile -t forecache .
FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY proto proto
COPY agents agents
COPY controller controller
RUN python -m venv /opt/forecache && /opt/forecache/bin/pip install --no-cache-dir .

FROM python:3.12-slim
COPY --from=build /opt/forecache /opt/forecache
RUN useradd --system --create-home forecache
ENV PATH=/opt/forecache/bin:$PATH
USER forecache
WORKDIR /home/forecache
CMD ["forecache", "--help"]

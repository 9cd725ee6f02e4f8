# Build from the repository's root: docker build -f infra/Dockerfile .
FROM python:3.11-slim

COPY pyproject.toml constraints.txt README.md /source/
COPY mdcore /source/mdcore
COPY connectors /source/connectors
COPY flows /source/flows
RUN pip install --no-cache-dir -c /source/constraints.txt /source \
    && useradd --create-home --uid 10001 mdcore

COPY --chown=mdcore deployments /home/mdcore/deployments
USER mdcore
WORKDIR /home/mdcore/deployments
RUN mkdir -p reports
ENV DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_UI_STATIC_DIRECTORY=/home/mdcore/ui \
    MDCORE_DEPLOYMENTS=/home/mdcore/deployments
CMD ["mdcore", "--help"]

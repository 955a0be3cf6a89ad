# One image for every agent. It holds no key: an agent's folder is mounted at /agent.
FROM python:3.13-slim

COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY agentd /src/agentd
COPY deploy/install_slim.py /src/deploy/
# Packages to add to the slim installation, as in --build-arg WITH="numpy pynacl".
ARG WITH=
RUN python -m venv /opt/agentd \
    && PIP_NO_CACHE_DIR=1 /opt/agentd/bin/python /src/deploy/install_slim.py $WITH

COPY deploy/demo /opt/demo
# A new volume takes its owner and mode from the folder that it is mounted on.
RUN chmod -R a+rX /opt/demo \
    && install -d -o 10001 -g 10001 -m 700 \
        /agent /sites/north /sites/east /sites/south /sites/west

ENV PATH=/opt/agentd/bin:/usr/local/bin:/usr/bin:/bin
USER 10001:10001
ENTRYPOINT ["agentd"]
CMD ["run", "/agent"]

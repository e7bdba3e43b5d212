# The images of a Compose stack; docs/deployment.md describes them.
# Only syntax that both BuildKit and the classic builder know is used.
ARG BASE_IMAGE=debian:bookworm-slim

# The default again, for a blank argument, which is what docker-compose 1.29 makes of an unset variable.
FROM ${BASE_IMAGE:-debian:bookworm-slim} AS system
# PEM text of further authorities, for a network that inspects TLS.
ARG BUILD_CA=""
RUN mkdir -p /usr/local/share/ca-certificates \
    && if [ -n "$BUILD_CA" ]; then printf '%s\n' "$BUILD_CA" > /usr/local/share/ca-certificates/build.crt; fi \
    && apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends ca-certificates python3-venv \
    && rm -rf /var/lib/apt/lists/* \
    && python3 -m venv /opt/venv
ENV PATH=/opt/venv/bin:$PATH PYTHONPATH=/app PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1 HOME=/tmp \
    PIP_CERT=/etc/ssl/certs/ca-certificates.crt PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1

# A stage of its own, so that dependencies are installed again only when their list changes.
# No container runs the embedded broker or a search.
FROM system AS lists
COPY pyproject.toml /
RUN python -c "import pathlib, tomllib; \
project = tomllib.load(open('/pyproject.toml', 'rb'))['project']; \
needed = [line for line in project['dependencies'] if not line.startswith(('amqtt', 'optuna'))]; \
pathlib.Path('/requirements.txt').write_text('\n'.join(needed)); \
pathlib.Path('/METADATA').write_text('Metadata-Version: 2.1\nName: gridchorus\nVersion: ' + project['version'])"

FROM system AS broker
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends mosquitto \
    && rm -rf /var/lib/apt/lists/*
COPY gridchorus/_deploy/follow.py /app/
RUN chmod -R a+rX /app
USER 10001:10001

FROM system AS agent
ARG LAW_PACKAGES=""
COPY --from=lists /requirements.txt /
RUN pip install $(grep -E '^(msgspec|paho-mqtt)' /requirements.txt) $LAW_PACKAGES
COPY agents wire gridchorus/_deploy/follow.py /app/
RUN python -m compileall -q --invalidation-mode unchecked-hash /app && chmod -R a+rX /app
USER 10001:10001

# The agent of a program in the user's own image. Docker fills the volume that they share from /.gridchorus.
FROM agent AS agent-with-image
USER 0
RUN apt-get update && cd /tmp && apt-get download busybox-static && dpkg-deb -x busybox-static*.deb busybox \
    && install -d -o 10001 -g 10001 /.gridchorus \
    && install $(find busybox -type f -path '*/bin/busybox') /app/gridchorus_agents/external/serve.sh /.gridchorus \
    && rm -rf /tmp/busybox* /var/lib/apt/lists/*
USER 10001:10001

# Plant, link emulator and dashboard.
FROM system AS core
ARG LAW_PACKAGES=""
ENV NUMBA_CACHE_DIR=/var/cache/numba MPLCONFIGDIR=/var/cache/matplotlib
COPY --from=lists /requirements.txt /METADATA /app/gridchorus.dist-info/
# uv takes a fraction of pip's time for this many packages.
RUN pip install --target /tmp/uv uv \
    && SSL_CERT_FILE=$PIP_CERT /tmp/uv/bin/uv pip install --no-cache --python /opt/venv/bin/python \
        -r /app/gridchorus.dist-info/requirements.txt $LAW_PACKAGES \
    && rm -rf /tmp/uv \
    && (python -m compileall -qq -j 0 -x /tests/ /opt/venv/lib || true)
COPY agents broker plant wire gridchorus/_deploy/follow.py /app/
COPY gridchorus /app/gridchorus
# numba may compare file times, which layers round, and it reads only a cache that it could write.
RUN find /app/gridchorus_plant -name '*.py' -exec touch -d 2000-01-01 {} + \
    && python -m compileall -q --invalidation-mode unchecked-hash /app \
    && python -c "import matplotlib.font_manager" \
    && python -m gridchorus._deploy.precompile \
    && chmod -R a+rX /app && chmod -R a+rwX $NUMBA_CACHE_DIR $MPLCONFIGDIR
USER 10001:10001

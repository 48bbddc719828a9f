# From the project's root:  docker build -f docker/Dockerfile -t sldg .
FROM debian:13-slim

# sldg compiles each equation when it first runs, so the compiler stays in the image.
RUN apt-get update \
 && apt-get install -y --no-install-recommends gcc libc6-dev python3-dev python3-venv \
 && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md LICENSE /opt/sldg/
COPY sldg /opt/sldg/sldg
COPY demos /opt/sldg/demos
RUN python3 -m venv /opt/venv \
 && /opt/venv/bin/pip install --no-cache-dir "/opt/sldg[dolfinx]"

RUN useradd --create-home researcher && install -d -o researcher /results
USER researcher
# The caches are in /tmp so that `docker run --user` works with any user.
ENV PATH=/opt/venv/bin:$PATH XDG_CACHE_HOME=/tmp/cache MPLCONFIGDIR=/tmp/matplotlib
WORKDIR /results
VOLUME /results
CMD ["sldg", "reproduce", "1", "--output", "/results"]

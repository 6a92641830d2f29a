# From the project's folder: docker build -f deploy/Dockerfile -t dualcast .
FROM python:3.11-slim AS build
# More for a plant or an environment: --build-arg EXTRAS=feeder --build-arg PACKAGES="pandas numba"
ARG EXTRAS=""
ARG PACKAGES=""
COPY . /source
RUN python -m venv /opt/dualcast \
    && /opt/dualcast/bin/pip install --no-cache-dir -c /source/constraints.txt \
        "/source[modbus${EXTRAS:+,$EXTRAS}]" $PACKAGES \
    && cd /opt/dualcast/lib/python3.11/site-packages \
    && find scipy matplotlib mpl_toolkits -type d -name tests -prune -exec rm -rf {} +

FROM python:3.11-slim
COPY --from=build /opt/dualcast /opt/dualcast
RUN useradd --uid 10001 --user-group --no-create-home dualcast \
    && install -d -o dualcast -g dualcast /srv/record
ENV PATH=/opt/dualcast/bin:$PATH PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1 MPLCONFIGDIR=/tmp/matplotlib
USER 10001:10001
WORKDIR /srv/record
EXPOSE 5555
ENTRYPOINT ["dualcast"]
CMD ["--help"]

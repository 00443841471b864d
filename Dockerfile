# Any Debian-based image with Python 3.11 or later will do. BUILDER is BASE plus a C compiler, if you have one.
ARG BASE=python:3.11-slim
ARG BUILDER=

FROM ${BUILDER:-${BASE}} AS build
RUN command -v gcc || (apt-get update && apt-get install --yes --no-install-recommends gcc libc6-dev)
RUN python3 -m venv /opt/underlay
ENV PATH=/opt/underlay/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 \
    PIP_FIND_LINKS=/source PIP_CONSTRAINT=/source/constraints.txt
WORKDIR /source

# The dependencies come first, so that a change to the code does not install them again.
# With their wheels in a folder named `wheels`, the build needs no network.
# CVXPY brings the solver SCS, whose 190 MB are never used.
COPY pyproject.toml constraints.txt wheel[s] ./
RUN if ls ./*.whl >/dev/null 2>&1; then pip config --site set global.no-index true; fi \
    && python3 -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" >needs.txt \
    && pip install --requirement needs.txt \
    && pip uninstall --yes scs \
    && find /opt/underlay -type d -name tests -prune -exec rm -r {} +

COPY setup.py README.md ./
COPY underlay underlay
COPY protocol protocol
COPY agents agents
COPY launcher launcher
RUN pip install --no-deps . && pip uninstall --yes pip setuptools

FROM ${BASE}
# Further Debian packages: `gnuradio`, for --air gnuradio.
ARG PACKAGES=
RUN [ -z "$PACKAGES" ] || dpkg --status $PACKAGES >/dev/null 2>&1 || (apt-get update \
    && apt-get install --yes --no-install-recommends $PACKAGES && rm -r /var/lib/apt/lists/*)
COPY --from=build /opt/underlay /opt/underlay
ENV PATH=/opt/underlay/bin:$PATH PYTHONUNBUFFERED=1
# Loading the command once compiles the standard library's modules, which a read-only container cannot.
# An install goes on without the kernel, but an image must have it, and Clarabel too.
RUN underlay --help >/dev/null && python3 -c 'import underlay.kernel.native, underlay.kernel.search, underlay.link.sdp' \
    && install -d -o 10001 -g 10001 /bundle /runs
USER 10001:10001
WORKDIR /
ENTRYPOINT ["underlay"]
CMD ["--help"]

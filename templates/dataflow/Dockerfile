# One image for the launcher and the workers. Build it from the repository's root, and name
# Google's python311-template-launcher-base image in LAUNCHER_IMAGE.
ARG LAUNCHER_IMAGE
FROM ${LAUNCHER_IMAGE} AS launcher

FROM apache/beam_python3.11_sdk:2.78.0
COPY --from=launcher /opt/google/dataflow/python_template_launcher /opt/google/dataflow/
COPY pyproject.toml README.md LICENSE /src/
COPY sketches /src/sketches
COPY transforms /src/transforms
COPY pipelines /src/pipelines
COPY templates/dataflow/main.py /template/main.py
# The demo compiles the kernels once, so that no worker has to.
RUN pip install --no-cache-dir '/src[kafka]' 'apache-beam[gcp]==2.78.0' && streamgauge demo
ENV FLEX_TEMPLATE_PYTHON_PY_FILE=/template/main.py

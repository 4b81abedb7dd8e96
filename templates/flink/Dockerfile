# The Python workers, and the client that submits a job. Build it from the repository's root.
FROM apache/beam_python3.11_sdk:2.78.0
COPY pyproject.toml README.md LICENSE /src/
COPY sketches /src/sketches
COPY transforms /src/transforms
COPY pipelines /src/pipelines
# The demo compiles the kernels once, so that no worker has to.
RUN pip install --no-cache-dir '/src[kafka]' 'apache-beam==2.78.0' && streamgauge demo

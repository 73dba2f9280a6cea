PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench air quality ageing paper paper-full soak publish wheel image-check generated

demo: .venv/has-base
	$(BIN)/beamcast demo

test: .venv/has-test
	$(BIN)/python -m pytest

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile

bench: .venv/has-bench
	$(BIN)/python -m benchmarks.speed

air: .venv/has-air
	$(BIN)/python -m benchmarks.air

quality: .venv/has-bench
	$(BIN)/python -m benchmarks.quality

ageing: .venv/has-bench
	$(BIN)/python -m benchmarks.ageing

paper: .venv/has-bench
	$(BIN)/python -m benchmarks.paper

paper-full: .venv/has-bench
	$(BIN)/python -m benchmarks.paper --draws 100

soak: .venv/has-bench
	$(BIN)/python -m benchmarks.soak

publish: .venv/has-bench
	$(BIN)/python -m benchmarks.publish

wheel: .venv/has-base
	$(BIN)/python -m beamcast.precompile
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir dist .
	rm -r service/beamcast/compiled

image-check: .venv/has-base
	PYTHON=$(BIN)/python deploy/docker/check_image.sh

# The committed files that are made from code.
generated: .venv/has-dev
	$(BIN)/python api_schemas/export.py > api_schemas/openapi.json
	$(BIN)/python deploy/grafana/build_dashboard.py > deploy/grafana/dashboards/beamcast.json
	$(BIN)/uv pip compile --quiet --generate-hashes --no-header --no-annotate --python-version 3.11 \
		--output-file deploy/docker/requirements.txt pyproject.toml

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.$(if $(filter base,$*),,[$*])'
	@touch $@

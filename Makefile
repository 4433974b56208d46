PYTHON ?= python3
BIN := .venv/bin
EVERYTHING := .[bundled,objects,optimal,training,viewport,dev]

ENGINE ?= docker
BASE ?= debian:bookworm-slim
IMAGE ?= viewahead:local

.PHONY: demo test pytest lint programs docs lock image

demo: .venv/.demo
	@exec $(BIN)/viewahead demo $(ARGS)

test: lint pytest

# The tests start hundreds of processes, and without cached bytecode each would compile the source anew.
# Half of their time is waiting, so it takes four workers to keep two cores full. Idle threads of NumPy and PyTorch
# would spin. tests/conftest.py sets the order.
pytest: .venv/.dev programs
	PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 \
	  $(BIN)/pytest --numprocesses 4 --dist loadfile --no-loadscope-reorder

lint: .venv/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	nice $(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	$(BIN)/python -m edge_app.reference_pages docs
	$(BIN)/python -m benchmarks.tables

# Pins what .venv holds. Upgrade there first.
lock:
	{ echo '# The versions that make installs. Written by `make lock`.'; \
	  $(BIN)/pip list --format freeze --exclude-editable --exclude pip --exclude setuptools | sed 's/+.*//'; } > constraints.txt

# Builds both images, and plays a video through each. ENGINE may be docker, podman or buildah.
image:
	$(ENGINE) build --build-arg BASE=$(BASE) --target edge --tag $(IMAGE)-edge .
	$(ENGINE) build --build-arg BASE=$(BASE) --tag $(IMAGE) .
	for image in $(IMAGE)-edge $(IMAGE); do \
	  $(ENGINE) build --no-cache --build-arg IMAGE=$$image --build-arg WITH_VIDEO=$(IMAGE) --tag $(IMAGE)-played deploy/image \
	  && $(ENGINE) rmi $(IMAGE)-played || exit 1; \
	done

programs:
	@sh .ci/install-programs

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Viewahead needs Python 3.11 or later: name one with PYTHON=...")'
	$(PYTHON) -m venv .venv

# Little of PyTorch is ever imported, and compiling all of it takes longer than installing everything.
.venv/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --no-compile --quiet --disable-pip-version-check --constraint constraints.txt --editable '$(EVERYTHING)'
	@touch $@

.venv/.demo: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing Viewahead into .venv ..."
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[bundled]'
	@touch $@

# Every target sets up its own environment in $(VENV) first.
PYTHON ?= python3
VENV ?= .venv
# The version that the figures were measured with. For a small download on Linux, install torch's CPU build first.
TORCH ?= torch==2.13.0
BIN := $(VENV)/bin
# MONAI Label needs older versions of numpy and pydicom, so it has an environment of its own.
LABEL_VENV := $(VENV)/label
# MONAI Deploy installs itself inside the package monai, so it gets a copy of that, and borrows the rest from $(VENV).
DEPLOY_VENV := $(VENV)/deploy
PYTEST_ON_TWO := OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2
# What needs no training, real scan, browser or run of a shipped bundle, but for a few slow files.
QUICK := tests/apps/cli tests/apps/evaluation tests/bundles/families tests/bundles/test_configs.py tests/common tests/test_docs.py
SLOW := cli/test_packing engine/* formats/test_dicom_seg kernels/test_compiler report/test_browser results/test_register \
	results/test_stored training/test_trainer
export SCAN SCANS

.PHONY: demo test test-quick lint label test-label test-packed test-deploy

demo: $(VENV)/.installed
	$(BIN)/brainbundles demo $${SCAN:+"$$SCAN"} -o demo

test: $(VENV)/.installed-dev
	$(PYTEST_ON_TWO) --dist loadfile

test-quick: $(VENV)/.installed-dev
	BRAINBUNDLES_DATA= $(PYTEST_ON_TWO) $(QUICK) $(SLOW:%=--ignore-glob='*/%.py') -m "not slow"

test-packed: $(VENV)/.installed-dev
	$(PYTEST_ON_TWO) tests/packed/zips.py

label: $(LABEL_VENV)/.installed
	$(LABEL_VENV)/bin/brainbundles label "$${SCANS:?name a folder of scans: make label SCANS=FOLDER}" $(OPTIONS)

test-label: $(LABEL_VENV)/.installed-dev
	$(LABEL_VENV)/bin/python -m pytest -q tests/label/real_server.py

# Needs Linux and CUDA 13's runtime library, but no GPU.
test-deploy: $(DEPLOY_VENV)/.installed
	$(DEPLOY_VENV)/bin/python -m pytest -q tests/deploy/real_operator.py

# mypy and import-linter cannot follow how common/, the families and apps/ make one package, so they get a copy of it.
lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(VENV)/typing && mkdir -p $(VENV)/typing/brainbundles
	cp -Rp common/* bundles/families/* apps/* $(VENV)/typing/brainbundles
	MYPYPATH=$(VENV)/typing $(BIN)/mypy -p brainbundles -p bundles --exclude ^bundles/families/
	PYTHONPATH=$(VENV)/typing $(BIN)/lint-imports --no-cache

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install $(TORCH)
	$(BIN)/pip install -e .
	touch $@

# The readers of FreeSurfer's files lie apart: one asks for numpy 1, and MONAI would be slowed by importing pandas.
$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/pip install -e ".[dev]"
	$(BIN)/pip install --no-deps --upgrade --target $(VENV)/readers \
		freesurfer-stats==1.2.1 "pandas<3" python-dateutil pytz tzdata mne decorator
	touch $@

$(DEPLOY_VENV)/.installed: $(VENV)/.installed-dev
	$(PYTHON) -m venv $(DEPLOY_VENV)
	$(BIN)/python -c "import site; print('import site; site.addsitedir(%r)' % site.getsitepackages()[0])" \
		> "$$(echo $(DEPLOY_VENV)/lib/python*/site-packages)/borrowed.pth"
	$(DEPLOY_VENV)/bin/pip install colorama typeguard "tritonclient[grpc,http]" wheel-axle-runtime
	$(DEPLOY_VENV)/bin/pip install --no-deps --ignore-installed "$$($(BIN)/pip freeze | grep '^monai==')" \
		monai-deploy-app-sdk==4.0.0 holoscan-cu13==4.6.0
	touch $@

$(LABEL_VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(LABEL_VENV)
	$(LABEL_VENV)/bin/pip install $(TORCH)
	$(LABEL_VENV)/bin/pip install -e ".[label]"
	$(LABEL_VENV)/bin/pip install --no-deps monailabel==0.8.5 pydicom-seg==0.4.1
	touch $@

$(LABEL_VENV)/.installed-dev: $(LABEL_VENV)/.installed
	$(LABEL_VENV)/bin/pip install hypothesis pytest
	touch $@

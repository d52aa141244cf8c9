# scripts/run finds a Python with DOLFINx, or sets one up.
RUN := bash scripts/run
TWOSLAB := $(RUN) python -m twoslab_fem
PYTEST := EXTRAS=test $(RUN) python -m pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-all lint benchmarks

demo:
	@$(TWOSLAB) example out/demo >/dev/null
	@$(TWOSLAB) backward out/demo/case.toml out/demo/measured.csv --duration 0.1 --engine fem \
		-o out/demo/result

# Freed memory is kept, since fetching it again is slow on virtual machines.
test test-all: export MALLOC_TOP_PAD_ = 64000000
test test-all: export MALLOC_MMAP_THRESHOLD_ = 30000000

test:
	@$(PYTEST) -m "not slow" $(ARGS)

test-all:
	@$(PYTEST) $(ARGS)

lint:
	@bash scripts/lint

benchmarks:
	@EXTRAS=test,benchmarks $(RUN) python -m benchmarks $(ARGS)

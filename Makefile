# scripts/run finds a Python with DOLFINx, or sets one up.
RUN := bash scripts/run
TWOSLAB := $(RUN) python -m twoslab_fem

.PHONY: demo test lint benchmarks

demo:
	@rm -rf out/demo
	@$(TWOSLAB) example out/demo >/dev/null
	@$(TWOSLAB) backward out/demo/case.toml out/demo/measured.csv --duration 0.1 --engine fem \
		-o out/demo/result

test:
	@$(RUN) python -m pytest -n auto --maxprocesses 4 --dist worksteal $(ARGS)

lint:
	@bash scripts/lint

benchmarks:
	@EXTRAS=benchmarks $(RUN) python -m benchmarks $(ARGS)

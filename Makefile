# `make demo` and `make test` need only Go and make. The other targets install
# what they need below .tools/.

export CGO_ENABLED := 0
export GOFLAGS := $(shell go env GOFLAGS) -trimpath

TOOLS     := $(CURDIR)/.tools
VERSITYGW := $(TOOLS)/versitygw-v1.8.0/versitygw
GOLANGCI  := $(TOOLS)/golangci-lint-v2.15.0/golangci-lint
APIDIFF   := $(TOOLS)/apidiff-e1094eeca1b5/apidiff
PUBLIC    := . fragments lanceformat objstore objstore/s3 server
VERSION   ?= $(shell git describe --tags --always --dirty 2>/dev/null)
PLATFORMS := linux/amd64 linux/arm64 linux/386 linux/s390x darwin/arm64 windows/amd64 freebsd/amd64
OLDER     := LanceFilesBothWays|DatasetsTakingTurns|DatasetsOfOlderFormats|DatasetStale|DatasetForeignCleanup|DatasetJSON|DatasetDeletedNulls
FUZZTIME  ?= 5m
SIZE      ?= quick
SUITES    ?= $(patsubst bench/%/main.go,%,$(wildcard bench/*/main.go))

.PHONY: build demo test tools test-s3 race race-all compat lint api api-record cross soak fuzz bench generate dist clean

build:
	go build -o bin/ ./cmd/omnigraph

demo: build
	rm -rf demo.omni
	sh examples/observatory/demo.sh bin/omnigraph demo.omni

# Vetting is left to lint, which does all of it.
test:
	go test -vet=off ./...

tools: $(TOOLS)/compat/installed $(TOOLS)/compat/older/installed $(VERSITYGW) $(GOLANGCI) $(APIDIFF)

# The same as test, with the tests that skip for want of an S3 server.
test-s3: $(VERSITYGW)
	OMNIGRAPH_S3_SERVER=$(VERSITYGW) $(MAKE) test

# The race detector needs a C compiler, and makes tests up to twenty times as slow. So
# `race` takes those in which goroutines share the most, and `race-all` takes all.
RACE := CGO_ENABLED=1 GORACE=atexit_sleep_ms=0 go test -race -vet=off -short

race:
	$(RACE) -skip 'MemoryCap|MemoryBudget|BruteForce' . ./server ./objstore ./internal/storage/cache ./exec/internal/query
	$(RACE) -run 'OneHandle|Serializable|KilledProcessesOnDisk|ALargeLoadRunsAgain' ./internal/test/robustness

race-all:
	$(RACE) -timeout 1h ./...

# Checks against pylance, and against Omnigraph 0.8.0 if OMNIGRAPH_REFERENCE names its binary.
# The older pylance writes format 2.0 and keeps no version hint.
compat: $(TOOLS)/compat/installed $(TOOLS)/compat/older/installed $(VERSITYGW)
	OMNIGRAPH_PYTHON=$(TOOLS)/compat/bin/python OMNIGRAPH_S3_SERVER=$(VERSITYGW) go test -vet=off -count=1 -timeout 30m ./compat
	OMNIGRAPH_PYTHON=$(TOOLS)/compat/older/bin/python go test -vet=off -count=1 -timeout 30m -run '$(OLDER)' ./compat

lint: $(GOLANGCI) $(TOOLS)/compat/installed
	go vet ./...
	$(GOLANGCI) run ./...
	cd bench && go vet ./... && $(GOLANGCI) run ./...
	$(TOOLS)/compat/bin/ruff check .
	$(TOOLS)/compat/bin/mypy compat/py
	for script in $(wildcard bench/*/*.py); do $(TOOLS)/compat/bin/mypy $$script || exit 1; done

# Each public package has a record in api/. apidiff prints what breaks it, and exits with 0 all the same.
record = api/$(subst /,-,$(patsubst .,omnigraph,$1)).export

api: $(APIDIFF)
	@$(foreach p,$(PUBLIC),broken=$$($(APIDIFF) -incompatible $(call record,$p) ./$p) && \
		{ [ -z "$$broken" ] || { echo "package $p is incompatible with its record:"; echo "$$broken"; false; }; } && ) true

api-record: api
	$(foreach p,$(PUBLIC),$(APIDIFF) -w $(call record,$p) ./$p && ) true

cross:
	for platform in $(PLATFORMS); do \
		echo $$platform && GOOS=$${platform%/*} GOARCH=$${platform#*/} go build ./... || exit 1; \
	done

# One server under 100,000 writes and 5,000 branches, and then the seeded tests with many more seeds.
soak: build $(VERSITYGW)
	cd bench && OMNIGRAPH_BINARY=$(CURDIR)/bin/omnigraph go run ./server -only soak -size full
	OMNIGRAPH_SOAK=1 OMNIGRAPH_S3_SERVER=$(VERSITYGW) go test -count=1 -timeout 3h ./...

fuzz:
	for target in $$(go test -list '^Fuzz' ./fuzz | grep '^Fuzz'); do \
		go test -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) ./fuzz || exit 1; \
	done

# SIZE is quick, full or large.
bench: build $(TOOLS)/bench/installed $(VERSITYGW)
	cd bench && for suite in $(SUITES); do \
		OMNIGRAPH_BINARY=$(CURDIR)/bin/omnigraph OMNIGRAPH_PYTHON=$(TOOLS)/bench/bin/python OMNIGRAPH_S3_SERVER=$(VERSITYGW) \
		go run ./$$suite -size $(SIZE) -out out || exit 1; \
	done

generate:
	go generate ./...

dist:
	go run ./internal/tools/dist -version '$(VERSION)' -out dist

clean:
	rm -rf bin dist demo.omni bench/out $(TOOLS)

$(TOOLS)/%/installed: %/requirements.txt
	python3 -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check -r $<
	touch $@

$(VERSITYGW):
	GOBIN=$(@D) go install github.com/versity/versitygw/cmd/versitygw@v1.8.0

$(GOLANGCI):
	GOBIN=$(@D) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0

$(APIDIFF):
	GOBIN=$(@D) go install golang.org/x/exp/cmd/apidiff@v0.0.0-20261121134650-e1094eeca1b5

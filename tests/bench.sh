#!/usr/bin/env bash
# The runner of the comparisons, at tiny sizes. No case depends on how fast anything is.
# Compiling is most of its time, so it takes three workloads unless METRO_WORKLOADS is "all".
# shellcheck source=support/tap.sh
. "${srcdir:?}/tests/support/tap.sh"

export BENCH_OUT=$scratch/out BENCH_CASES=$scratch/cases BENCH_TARGETS=$scratch/targets
export BENCH_TOP=$scratch ROUNDS=1 NOISE_SECONDS=0.001 CFLAGS=-O0
: >"$BENCH_TARGETS"
cat >"$BENCH_CASES" <<'END'
splay     | speed   | 4  | splay 20 300       | splay
queue     | speed   | 8  | queue 5            | queue
server    | latency | 4  | server 0.1 0.005   | server
END
[ "${METRO_WORKLOADS:-}" != all ] || cat >>"$BENCH_CASES" <<'END'
trees     | speed   | 8  | binary_trees 10    | trees
gcbench   | speed   | 16 | gcbench 8          | GCBench
window    | pauses  | 8  | window 300 10000   | window
arrays    | speed   | 32 | arrays 3 0         | arrays
arraylets | speed   | 32 | arrays 3 1         | arraylets
fragments | space   | 8  | adversary 1 3 1 0  | fragments
END

skip=
printf '#include <%s.h>\n' gc mimalloc jemalloc/jemalloc | $CC -E - &>/dev/null ||
    skip="it needs libgc, mimalloc and jemalloc"
[ -z "${TEST_CFLAGS:-}" ] || skip="the peers replace malloc, as the sanitizers do"
[ -z "$skip" ] || { echo "1..0 # SKIP $skip" && exit; }

compare() {
    bash "$srcdir/perf/bench/compare/run.sh" "$@"
}

# refused MESSAGE ARGUMENT...
refused() {
    local status=0
    compare "${@:2}" >"$scratch/output" 2>&1 || status=$?
    cat "$scratch/output"
    [ "$status" -ne 0 ] && grep -q "$1" "$scratch/output"
}

outputs_agree() {
    local pieces
    mapfile -t pieces < <(sed 's| .*|/1|' "$BENCH_CASES")
    compare "${pieces[@]}"
    [ "$(cat "$BENCH_OUT"/results/* | grep -vc manager=noise)" -eq $((6 * ${#pieces[@]})) ]
}

# Otherwise malloc would be timed for less work than it owes.
everything_is_freed() {
    [ -x shim/metro-leaks ] || tap_skip "metro-leaks is not built"
    local command
    while read -ra command; do
        shim/metro-leaks -- "$BENCH_OUT/malloc/${command[0]}" "${command[@]:1}"
    done < <(cut -d '|' -f 4 "$BENCH_CASES")
}

targets_are_judged() {
    export MANAGERS='metro glibc' BENCH_TARGETS=$scratch/judged
    echo 'goal | others | 1 | seconds | glibc | <= 0 | none' >"$BENCH_TARGETS"
    echo 'must | others | 1 | seconds | glibc | <= 1e9 | any' >>"$BENCH_TARGETS"
    compare splay/1
    echo 'must | others | 1 | seconds | glibc | <= 0 | none' >>"$BENCH_TARGETS"
    refused 'MISSED: *none' splay/1
}

# pretend BUILD PAIRS: stands in for that build of splay, in a folder of this case's own.
pretend() {
    cp -a "$BENCH_OUT" "$scratch/$tap_count"
    export BENCH_OUT=$scratch/$tap_count
    printf '#!/bin/sh\necho %s\n' "$2" >"$BENCH_OUT/$1/splay"
}

a_mismatch_fails() {
    pretend boehm 'seconds=1 check=0'
    refused 'the outputs differ: boehm' splay/1
}

a_peer_must_load() {
    pretend malloc 'seconds=1 check=0 malloc=libc.so.6'
    MANAGERS=jemalloc refused 'jemalloc did not load' splay/1
}

docs_are_written() {
    export BENCH_OUT=$scratch/kept BENCH_CASES=$scratch/one BENCH_TARGETS=$scratch/one-target
    mkdir -p "$scratch/docs" "$BENCH_OUT/results"
    cp -f "$srcdir/README.md" "$scratch"
    cp -f "$srcdir/docs/benchmarks.md" "$scratch/docs"
    chmod -R u+w "$scratch/README.md" "$scratch/docs"
    echo 'trees | speed | 8 | binary_trees | trees' >"$BENCH_CASES"
    echo 'must | trees | 1 | seconds | boehm | <= 0.9 | time' >"$BENCH_TARGETS"
    refused 'needs trees/2' table
    for cores in 1 2; do
        printf "case=trees cores=$cores manager=%s seconds=%s cpu=1 resident=9\n" \
            metro 10 metro 3 metro 4 boehm 2 >"$BENCH_OUT/results/trees.$cores"
    done
    refused MISSED table
    grep -F '| 4.00 s ±88%<br>1.00 s, 9 MiB | **2.00 s** <br>' "$scratch/docs/benchmarks.md"
    grep -F '| time | 2 | ≤ 0.9: **missed** |' "$scratch/docs/benchmarks.md"
    grep -F '| trees, one core | 4.00 s | 2.00 s |' "$scratch/README.md"
    grep '</svg>' "$scratch/docs/latency.svg"
}

tap_case "a workload gives one answer on every manager" outputs_agree
tap_case "the builds for malloc free what they drop" everything_is_freed
tap_case "a missed target fails the run, and a missed goal does not" targets_are_judged
tap_case "another answer fails the run" a_mismatch_fails
tap_case "a peer that does not load fails the run" a_peer_must_load
tap_case "kept results go into the docs" docs_are_written
tap_end

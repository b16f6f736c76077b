#!/usr/bin/env bash
# Real programs give the same output under the shim. memcheck.sh compares what they lose.
# shellcheck source=shim/common.sh
. "${srcdir:?}/tests/shim/common.sh"
# shellcheck source=shim/workloads.sh
. "$srcdir/tests/shim/workloads.sh"

unchanged() {
    local stacks
    need jq
    "work_$1" env >plain || { status=$? && cat plain && exit "$status"; }
    [ -s plain ]
    for stacks in all sampled; do
        "work_$1" timeout -s KILL 120 "$tool" --stacks "$stacks" --exit-code 0 --output text \
            --json report.json -- >out 2>err || fail "it exited with $?"
        diff plain out
        same "$(cat err)" ""
        same "$(query '[.status != "failed", .bad_frees]')" "[true,[]]"
        case $1 in
        compiler | git | linker) ;;
        *) same "$(query .status)" clean ;;
        esac
    done
}

for name in "${workloads[@]}"; do
    check "$name" unchanged "$name"
done
tap_end

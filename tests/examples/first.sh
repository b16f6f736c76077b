#!/usr/bin/env bash
# The example that the README shows.
# shellcheck source=examples/common.sh
. "${srcdir:?}/tests/examples/common.sh"

prints_the_list() {
    METRO_CONF=$1 "$examples/first" >out
    diff - out <<<'1000000 -> 750000 -> 500000 -> 250000 -> end'
}

fails_without_a_heap() {
    local status=0
    METRO_CONF=no_such_key:1 "$examples/first" 2>err || status=$?
    [ "$status" -eq 1 ]
    has err no_such_key
}

check "prints the nodes that it kept" prints_the_list ""
check "runs in a heap far smaller than its garbage" prints_the_list heap_limit:4M
check "fails when the heap cannot start" fails_without_a_heap
check "is at most 30 lines" test "$(wc -l <"$srcdir/examples/first.c")" -le 30
tap_end

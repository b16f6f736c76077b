#!/usr/bin/env bash
# The Scheme interpreter on the programs in scheme/, and on its benchmarks.
# shellcheck source=examples/common.sh
. "${srcdir:?}/tests/examples/common.sh"

programs=$srcdir/tests/examples/scheme
benchmarks=$srcdir/examples/scheme-src/benchmarks
strictest=stress:true,check:true

# passes PROGRAM CONF
passes() {
    ulimit -n 40
    # Some cases recurse to the end of the stack, and TSan keeps a whole trace for each level.
    ulimit -s 512
    METRO_CONF=$2 example scheme 0 "$programs/run.scm" "$programs/$1.scm" || { cat out && false; }
    diff - out <<<"$(grep -c '^(test' "$programs/$1.scm") passed, 0 failed"
    diff /dev/null err
}

notices_a_failure() {
    echo '(test 1 2) (test-error "why" 3) (test 4 4)' >wrong.scm
    example scheme 1 "$programs/run.scm" wrong.scm
    has out '^1 passed, 2 failed$'
}

# benchmark NAME SIZE LAST_LINE
benchmark() {
    METRO_CONF=$strictest example scheme 0 "$benchmarks/$1.scm" "$2"
    diff <(tail -n 1 out) - <<<"$3"
}

for program in syntax data control collector ports; do
    check "$program.scm" passes $program ""
    check "$program.scm under $strictest" passes $program $strictest
done
check "a wrong answer fails" notices_a_failure
check "cpstak" benchmark cpstak 1 7
check "deriv" benchmark deriv 100 4300
check "destruc" benchmark destruc 100 55629
check "gcbench" benchmark gcbench 6 "(lasting 127 0.030303030303030304)"
check "mergesort" benchmark mergesort 1000 "(#t 1996367364)"
check "nqueens" benchmark nqueens 7 40
tap_end

#!/usr/bin/env bash
# Thousands of live checks of threads that move their pointers. Too slow for make check.
# shellcheck source=shim/live_common.sh
. "${srcdir:?}/tests/shim/live_common.sh"

# found METHOD SCENARIO: with a control, in which the pointer never turns up.
found() {
    stays "$@"
    run_switched "method=$1" "$2" drop
    case $2 in
    behind_*) answered 20077 2 ;;
    past_*) answered 1048576 1 ;;
    *) answered 77 1 ;;
    esac
}

for method in userfaultfd fork; do
    for scenario in "${races[@]}"; do
        check "${scenario//_/ }, by $method" found "$method" "$scenario"
    done
done

patience=600
check "3000 checks by userfaultfd" tortured userfaultfd 3000
check "1000 checks by fork" tortured fork 1000

# It would say little if it passed whatever the shim did.
for name in SUSPECTS_ARE_PROVEN WRITTEN_PAGES_ARE_READ CLEARED_BLOCKS_ARE_READ; do
    check "it fails without $name" fails_without "$name" tortured userfaultfd 1000
done
tap_end

#!/usr/bin/env bash
# Thousands of live checks of threads that move their pointers. Too slow for make check.
# shellcheck source=shim/live_common.sh
. "${srcdir:?}/tests/shim/live_common.sh"

# In each, the only pointer to a block turns up at the worst moment.
races=(into_{heap,global,stack,new_block,new_mapping,moved_mapping,discarded_page,protected_block}
    into_{heap_by_read,pipe,epoll,shared_file,wiped_mapping,unforked_block,programs_own_tracking}
    into_{socket_stream,datagram,timer,sealed_memory,merged_mapping,register,newest_thread}
    behind_{a_suspect,many_suspects,an_ignored_suspect}
    past_a_suspects_old_end in_a_suspects_place)

# found METHOD SCENARIO: with a control, in which the pointer never turns up.
found() {
    stays "$@"
    run_switched "method=$1" "$2" drop
    case $2 in
    behind_many_*) answered 400000 50000 ;;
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

allows_for_a_large_heap() {
    need_method userfaultfd
    run env LD_PRELOAD="$switch_shim" METRO_LEAKS=listen=yes \
        "$subject" with_slow_stops_in_a_large_heap
    says "it did not converge on a pause of 7000us" out
}

check "the default pause grows with the heap" allows_for_a_large_heap

patience=600
check "2000 checks by userfaultfd" tortured userfaultfd 2000
check "500 checks by fork" tortured fork 500

# It would say little if it passed whatever the shim did.
for name in SUSPECTS_ARE_PROVEN WRITTEN_PAGES_ARE_READ CLEARED_BLOCKS_ARE_READ; do
    check "it fails without $name" fails_without "$name" tortured userfaultfd 1000
done
tap_end

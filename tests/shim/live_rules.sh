#!/usr/bin/env bash
# Live checks at their worst moments. A case that names a rule also shows that it fails without it.
# shellcheck source=shim/live_common.sh
. "${srcdir:?}/tests/shim/live_common.sh"

passes() {
    run_switched "" "$@"
    clean
}

# The rest have a rule below. live_torture.sh runs all, both ways, each with a control.
for scenario in into_{new_block,new_mapping,moved_mapping,discarded_page,heap_by_read} \
    behind_many_suspects in_a_suspects_place; do
    check "no false report: ${scenario//_/ }" stays "$best_method" "$scenario"
done

# rule RULE METHOD SCENARIO [OPTIONS]
rule() {
    check "$1, by $2" without "$1" stays "${@:2}"
}

rule SUSPECTS_ARE_PROVEN userfaultfd into_heap_after_marking
rule SUSPECTS_ARE_PROVEN fork into_heap_after_marking
rule WRITTEN_PAGES_ARE_READ userfaultfd into_heap
rule PART_PAGES_STAY_UNPROTECTED userfaultfd into_dead_stack
rule SHARED_MEMORY_IS_UNTRACKED userfaultfd into_shared_file
rule OTHERS_PROTECTION_IS_NOT_TRUSTED userfaultfd into_programs_own_tracking
rule FAULTS_ARE_RETRIED userfaultfd into_protected_block
rule UNFORKED_IS_READ fork into_wiped_mapping
rule UNFORKED_IS_READ fork into_unforked_block
rule REGISTERS_ARE_ROOTS fork into_register
rule THREADS_ARE_LISTED_AGAIN fork into_newest_thread
rule CLEARED_BLOCKS_ARE_READ fork behind_a_suspect
rule IGNORING_VOIDS_THE_PROOF userfaultfd behind_an_ignored_suspect
rule SUSPECTS_DO_NOT_GROW fork past_a_suspects_old_end
rule EPOLL_IS_READ fork into_epoll
rule PIPES_ARE_READ fork into_pipe
rule SOCKET_PAIRS_ARE_READ fork into_socket_stream
rule SOCKET_PAIRS_ARE_READ userfaultfd into_datagram
rule THE_KERNEL_IS_READ_IN_THE_STOP fork into_epoll
rule THE_KERNEL_IS_READ_IN_THE_STOP userfaultfd into_epoll_among_full_pipes
rule TIMERS_ARE_READ userfaultfd into_timer
rule SEALED_MEMORY_IS_A_ROOT fork into_sealed_memory
rule STACKS_END_WITH_THEIR_MAPPING fork into_a_former_stack
rule RESIZING_CAN_IGNORE userfaultfd behind_a_resized_suspect
rule OLD_PROTECTION_IS_LIFTED userfaultfd into_merged_mapping

after_setuid() {
    need_other_user
    stays fork into_roots_pipe
}

warns_of_io_uring() {
    run_switched "" beside_io_uring
    answered 77 1
    says "1 descriptor(s), such as an io_uring, could not be read" out
}

leaves_sockets_alone() {
    run_switched "" with_a_full_socket_pair
    answered 77 1
}

check "a socket pair that was read is as it was" leaves_sockets_alone
check OTHERS_PIPES_ARE_BORROWED without OTHERS_PIPES_ARE_BORROWED after_setuid
check "a report says that an io_uring was not read" warns_of_io_uring

# gives_up METHOD SCENARIO OPTIONS REASON
gives_up() {
    need_method "$1"
    run_switched "method=$1,$3" "$2"
    says "FAILED: $4" out
    says "FAILED: $4"
    never_says SUMMARY out
}

rule OVERRUNS_PROVE_NOTHING userfaultfd with_one_slow_stop pause=100ms
check STOPS_KEEP_THEIR_BUDGET without STOPS_KEEP_THEIR_BUDGET \
    gives_up userfaultfd with_slow_stops pause=10ms "it did not converge on a pause of 10000us"
check "descriptors that do not fit in a stop fail the check" gives_up userfaultfd \
    into_epoll_among_full_pipes pause=100us "it did not converge on a pause of 100us"
check LISTING_KEEPS_THE_BUDGET without LISTING_KEEPS_THE_BUDGET \
    gives_up userfaultfd among_many_mappings pause=500us "it did not converge on a pause of 500us"
check A_DEAD_SNAPSHOT_PROVES_NOTHING without A_DEAD_SNAPSHOT_PROVES_NOTHING \
    gives_up fork with_a_killed_snapshot "" "the snapshot process was ended by signal 9"

survives_its_helper() {
    run_switched "" with_a_killed_helper
    says "the helper process was ended by signal 9"
    same "$status" 0
}

# The check gives way, so all that is reported is the exit's.
exits_during_a_check() {
    run_switched "" with_exit
    leaked 1000 1
    never_says "check 1"
}

forks_during_a_check() {
    run_switched "" with_fork
    answered 0 0
}

takes_its_helper_along() {
    run_switched "" with_sudden_exit "$@"
    clean
    while grep -qs '^State:.[^Z]' "/proc/$(<helper)/status"; do
        sleep 0.01
    done
    [ ! -e outlived ] || fail "the helper outlived the program"
}

check "SUSPECTS_ARE_DISMISSED, if the helper dies" without SUSPECTS_ARE_DISMISSED survives_its_helper
check "SUSPECTS_ARE_DISMISSED, in a forked child" without SUSPECTS_ARE_DISMISSED forks_during_a_check
check LIVE_CHECKS_MAKE_WAY without LIVE_CHECKS_MAKE_WAY exits_during_a_check
check HELPERS_END_WITH_THE_PROGRAM without HELPERS_END_WITH_THE_PROGRAM takes_its_helper_along
check "an exec during a check ends it" takes_its_helper_along exec

check BARE_CHILDREN_TAKE_OVER without BARE_CHILDREN_TAKE_OVER passes with_a_bare_clone
check ALL_ARE_SEIZED_FIRST without ALL_ARE_SEIZED_FIRST passes with_an_ignored_signal
check GUARD_PAGES_ARE_HEEDED without GUARD_PAGES_ARE_HEEDED passes with_a_full_stack
check "TRANSFERS_ARE_FINISHED, for recvmmsg" without TRANSFERS_ARE_FINISHED passes with_half_a_batch

dated() {
    grep -qs '^se.exec_start' /proc/self/sched || tap_skip "the kernel does not say when a thread ran"
    passes remaining_timeout "$@"
}

check "timed calls of thirteen kinds neither fail, nor end early, nor go on for ever" passes timeouts
for name in CALLS_ARE_RESTARTED TIMEOUTS_RUN_ON SLEEPS_ARE_DATED; do
    check "$name" without "$name" dated
done
check "a signal still ends a call that a stop has interrupted" dated signal
for call in write writev sendmsg recv; do
    check "TRANSFERS_ARE_FINISHED, for $call" without TRANSFERS_ARE_FINISHED \
        passes long_transfer "$call"
done

check "pointers on the move, by userfaultfd" tortured userfaultfd 12
check "pointers on the move, by fork" tortured fork 4
tap_end

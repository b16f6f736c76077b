#!/usr/bin/env bash
# --check of a process that was started with no option for live checks, and so has no listener.
# shellcheck source=shim/live_common.sh
. "${srcdir:?}/tests/shim/live_common.sh"

need_ptrace() {
    local scope
    scope=$(cat /proc/sys/kernel/yama/ptrace_scope 2>/dev/null) || scope=0
    [ "$scope" -le $((EUID ? 0 : 2)) ] || tap_skip "Yama does not let this user trace others"
}

# start_busy WHERE [PREFIX...]
start_busy() {
    need_ptrace
    start_program "${@:2}" env LD_PRELOAD="$switch_shim" METRO_LEAKS="$patient_options" \
        "$subject" busy "$1"
    where=$1
    settle
}

settle() {
    case $where in
    in_own_code | in_malloc | in_a_handler | in_a_callback) ;;
    *) await 'S (sleeping)' "/proc/$pid/status" ;;
    esac
}

release() {
    settle
    echo >&5
    finish
}

answers() {
    start_busy "$1"
    ask 77 1
    release
    leaked 77 1
}

outlives_the_asker() {
    export KILL_ASKER=1
    start_busy "$1"
    run_asker "$pid"
    same "$status" 137
    await $'TracerPid:\t0' "/proc/$pid/status"
    await $'SigBlk:\t00000000' "/proc/$pid/status"
    ask 77 1
    release
    leaked 77 1
}

declines() {
    start_busy "$1"
    run_asker "$pid"
    refused_to "where starting a thread is not safe"
    same "$(find "/proc/$pid/task" -mindepth 1 -maxdepth 1 | wc -l)" 1
    release
    never_says failed:
}

keeps_one_listener() {
    need_ptrace
    start "$tool" "${patient[@]}" --
    tell lose_one
    local askers=() asker
    for asker in 1 2 3; do
        "$tool" --check "$pid" >"answer$asker" 2>&1 5>&- &
        askers+=($!)
    done
    wait "${askers[@]}" || true
    same "$(tail -qn 1 answer?  | uniq)" "$(summary 77 1)"
    tell print_threads
    same "$reply" 2
    tell lose_a_chain require_no_signal_or_child
    ask 1277 3
    # A child has asked for nothing.
    tell become_daemon
    finish_parent
    tell print_threads
    same "$reply" 1
    echo leave_at_once >&5
}

spares_a_sandbox() {
    grep -q ^Seccomp_filters /proc/self/status || tap_skip "the kernel does not count filters"
    start_busy in_read "$subject" refusing userfaultfd
    run_asker "$pid"
    refused_to "its seccomp filter might kill it"
    ask 77 1 "$subject" refusing userfaultfd
    release
}

spares_an_unchecked_child() {
    need_ptrace
    start "$tool" --children no --
    tell become_daemon
    finish_parent
    run_asker "$pid"
    refused_to "--children no turned its checks off"
    echo leave_at_once >&5
}

refuses_a_stranger() {
    need_other_user
    start_busy in_read
    run_asker "$pid" "${as_nobody[@]}"
    refused_to "Only its own user, or root, can ask"
    release
    leaked 77 1
}

for place in own_code malloc read nanosleep pselect epoll_wait; do
    check "a thread in ${place/own_/its own } starts the listener, and goes on" answers "in_$place"
done
for place in own_code nanosleep epoll_wait; do
    check "one in ${place/own_/its own } goes on if the asker is killed" \
        outlives_the_asker "in_$place"
done
for place in handler callback lock; do
    check "ONLY_SAFE_THREADS_ANSWER, in a $place" without ONLY_SAFE_THREADS_ANSWER \
        declines "in_a_$place"
done
check "three askers at once get one listener, which stays" keeps_one_listener
check "a process with a seccomp filter of its own is left alone" spares_a_sandbox
check "and so is a child that is not checked" spares_an_unchecked_child
check "another user is refused" refuses_a_stranger
tap_end

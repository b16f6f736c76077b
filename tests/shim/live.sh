#!/usr/bin/env bash
# --every and --check, as a user sees them.
# shellcheck source=shim/live_common.sh
. "${srcdir:?}/tests/shim/live_common.sh"

start_with() {
    start "$tool" "${patient[@]}" "$@" --
}

start_switched() {
    start env LD_PRELOAD="$switch_shim" METRO_LEAKS="listen=yes,$patient_options"
}

times_said() {
    same "$(grep -cF -- "$1" "${3:-err}")" "$2"
}

reports_each_loss_once() {
    need_method "$1"
    start_with --listen --method "$1"
    ask 0 0
    same "$(cat err)" ""
    tell lose_one
    ask 77 1
    says "check 2 of $subject, by $1, took" answer
    says "in lose_one" answer
    tell lose_a_chain
    ask 1277 3
    says "Direct leak of 1000 byte(s) in 1 object(s)" answer
    says "Indirect leak of 200 byte(s) in 1 object(s)" answer
    never_says "in lose_one" answer
    ask 1277 3
    never_says "leak of" answer
    tell require_no_signal_or_child lose_one
    finish
    leaked 1354 4
    times_said "in lose_one" 2
    times_said "in lose_a_chain" 2
    says "Earlier checks reported 1277 byte(s) in 3 object(s)."
}

checks_on_a_timer() {
    start_with --every 20ms --json report.json --folded folded --output text
    tell lose_one
    await "$(summary 77 1)" text
    tell lose_a_chain
    await "$(summary 1277 3)" text
    await " 200" folded
    if [ "$1" = kill ]; then
        kill -KILL "$pid"
    else
        echo leave_at_once >&5
    fi
    finish
    # A reporter may be rewriting the file still.
    until [ "$(query '.summary.bytes, (.leaks | length)' 2>&1 | xargs)" = "1277 3" ]; do
        sleep 0.01
    done
    same "$(awk '{ sum += $NF } END { print NR, sum }' folded)" "3 1277"
    same "$(cat err)" ""
}

shows_growth() {
    start_with --listen --json report.json --html report.html
    for _ in 1 2 3; do
        tell add_to_cache
        ask 0 0
        never_says Growing answer
    done
    tell add_to_cache
    ask 0 0
    says "Growing: 20000 byte(s) in 4 reachable object(s), up by 15000 byte(s) over 3 checks"
    says "in add_to_cache" answer
    times_said Growing 1 answer
    never_says SUMMARY
    says "up by 15000" report.html
    same "$(query '.live | [.check, .new_bytes, (.growing[] | .gained_bytes, .stack[1].function)]')" \
        '[4,0,15000,"add_to_cache"]'
    same "$(query '[paths | select(length < 5) | map(strings)] | unique')" \
        "$(query '[paths | select(length < 5) | map(strings)] | unique' "$samples/live-v1.json")"
    ask 0 0
    never_says Growing answer
    finish
    same "$status" 0
}

suppresses() {
    echo leak:lose_a_chain >known.supp
    start_with --listen --suppressions known.supp
    tell lose_a_chain
    ask 0 0
    tell lose_one
    ask 77 1
    finish
    leaked 77 1
}

keeps_its_total() {
    start_switched
    tell lose_one
    ask 77 1
    tell find_again
    ask 77 1
    finish
    leaked 77 1
}

# falls_back REASON COMMAND...
falls_back() {
    start "${@:2}" "$tool" "${patient[@]}" --listen --
    tell lose_a_chain
    ask 1200 2
    says "by fork ($1)" answer
    await "$(summary 1200 2)"
    tell require_no_signal_or_child
    finish
}

leaves_userfaultfd_to_the_program() {
    need_method userfaultfd
    start_with --listen
    tell use_userfaultfd lose_one
    ask 77 1
    says "by fork (the program has a userfaultfd of its own)" answer
    finish
}

insists_on_a_method() {
    start "$subject" refusing userfaultfd "$tool" --listen --method userfaultfd --
    run_asker "$pid"
    refused_to "FAILED: cannot track writes with userfaultfd: Operation not permitted"
    finish
}

starts_no_thread_unasked() {
    start "$tool" --depth 1 --
    tell print_threads
    same "$reply" 1
    finish
    clean
}

has_no_descriptor_of_its_own() {
    start "$tool" --
    tell print_descriptors
    local plain=$reply
    finish
    rm commands echoes
    start_switched
    tell print_descriptors
    same "$reply" "$plain"
    tell close_the_rest lose_one
    ask 77 1
    finish
    leaked 77 1
    same "$(cat mine)" ""
}

takes_no_signal() {
    start_switched
    tell keep_a_signal
    finish
    clean
}

ends_with_the_last_thread() {
    start env LD_PRELOAD="$switch_shim" METRO_LEAKS="listen=yes,trace=trace,$patient_options"
    echo end_first_thread >&5
    # Without the rule, the first thread stays a zombie beside the shim's.
    until ! grep -qs '^State:.[^Z]' "/proc/$pid/status"; do
        sleep 0.01
    done
    read -r -t 2 -u 6 reply || true
    kill -KILL "$pid" 2>/dev/null || true
    finish
    same "$reply" unflushed
    clean
}

follows_a_daemon() {
    start_with --listen
    tell lose_one become_daemon
    finish_parent
    ask 77 1
    tell lose_a_chain
    ask 1277 3
    echo leave_at_once >&5
}

answers_its_own_user_and_root() {
    need_other_user
    start_switched
    run_asker "$pid" "${as_nobody[@]}"
    refused_to "only the process's own user, or root, can ask"
    tell become_nobody lose_one
    run_asker "$pid" "${as_stranger[@]}"
    refused_to "only the process's own user, or root, can ask"
    ask 77 1 "${as_nobody[@]}"
    ask 77 1
    finish
    leaked 77 1
}

refuses_the_unmapped() {
    need_other_user
    unshare --user true || tap_skip "user namespaces are refused"
    start unshare --user env LD_PRELOAD="$switch_shim" METRO_LEAKS="listen=yes,$patient_options"
    run_asker "$pid" "${as_stranger[@]}"
    refused_to "only the process's own user, or root, can ask"
    finish
}

writes_a_trace() {
    start_with --listen --trace 'a,b.trace' --pause 9s
    tell lose_one
    ask 77 1
    ask 77 1
    finish
    "$build/perf/prof/metro-prof" report a,b.trace >out 2>&1
    says "subject [$pid]" out
    says "2 cycles" out
    says "leak checks, utilization 5.0% of 50 ms, quantum 5 ms, pause 9 s" out
    says "stopped for a leak check" out
    never_says warning out
    "$build/perf/prof/metro-prof" report --json a,b.trace >report.json
    same "$(query '.causes.leak_check.count')" \
        "$(sed -n 's/.* and \([0-9]*\) stop(s).*/\1/p' err | awk '{ n += $1 } END { print n }')"
    run "$build/perf/prof/metro-prof" plan --utilization 0.7 a,b.trace
    says "has no heap to plan"
}

refuses_misuse() {
    local flags
    while IFS='|' read -r flags message; do
        # shellcheck disable=SC2086
        run "$tool" $flags </dev/null
        refused "$message"
    done <<END
--every 30 -- true|'--every=30' must be a time from 1ms to 1000h, with its unit
--every 1001h -- true|must be a time from 1ms
--pause 1us -- true|must be a time from 100us to 30s
--quantum 2s -- true|must be a time from 10us to 1s
--utilization 100% -- true|'--utilization=100%' must be a share
--method magic -- true|must be auto, userfaultfd or fork
--trace missing/trace -- true|cannot open
--check|needs a value
--check x|needs a process id, and was given 'x'
--check 99999999999|needs a process id
--check 2147483647|there is no process 2147483647
--check $$|does not run under metro-leaks
--check $$ -- true|takes a process id and nothing else
--json x --check $$|takes a process id and nothing else
END
    run "$tool" --every '10 min' --utilization 70% -- true
    clean
}

check "each loss is reported once, with a running total, by userfaultfd" \
    reports_each_loss_once userfaultfd
check "each loss is reported once, with a running total, by fork" reports_each_loss_once fork
check "a kill loses nothing that --every has found" checks_on_a_timer kill
check "nor does _exit" checks_on_a_timer _exit
check "a site that keeps growing is shown" shows_growth
check "suppressed blocks are not in the total" suppresses
check REPORTED_STAYS_LOST without REPORTED_STAYS_LOST keeps_its_total
check "where userfaultfd is refused, it forks" \
    falls_back "userfaultfd: Operation not permitted" "$subject" refusing userfaultfd
check "and so it does without PAGEMAP_SCAN" \
    falls_back "userfaultfd: Operation not permitted" "$subject" refusing pagemap_scan
check "and for a program with a userfaultfd" leaves_userfaultfd_to_the_program
check "unless told not to" insists_on_a_method
check "no thread is started unasked" starts_no_thread_unasked
check DESCRIPTORS_ARE_PRIVATE without DESCRIPTORS_ARE_PRIVATE has_no_descriptor_of_its_own
check SIGNALS_ARE_BLOCKED without SIGNALS_ARE_BLOCKED takes_no_signal
check OWN_THREADS_ARE_UNCOUNTED without OWN_THREADS_ARE_UNCOUNTED ends_with_the_last_thread
check "a daemon is checked after its fork" follows_a_daemon
check STRANGERS_ARE_REFUSED without STRANGERS_ARE_REFUSED answers_its_own_user_and_root
check UNMAPPED_USERS_ARE_REFUSED without UNMAPPED_USERS_ARE_REFUSED refuses_the_unmapped
check "metro-prof reads the trace" writes_a_trace
check "misuse is refused" refuses_misuse
tap_end

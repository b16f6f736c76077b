#!/usr/bin/env bash
# Benchmarks of the trace and metro-prof: overhead, metered, report, plan. Runs those that are
# named, or all, from the build folder, and fails if one misses its target. Run nothing else beside it.
# PAIRS sets the number of runs that overhead compares.
set -euo pipefail

prof=perf/prof/metro-prof
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
unset METRO_CONF
status=0

# judge DESCRIPTION JQ_CONDITION
judge() {
    local verdict=met
    jq -en "$2" >/dev/null || { verdict=MISSED && status=1; }
    echo "  $verdict: $1"
}

seconds_with() {
    METRO_CONF=$1 "${@:2}" | grep -o '^seconds=[0-9.]*' | cut -d= -f2
}

# overhead_of LABEL CONF COMMAND...: on one core, so that the writer's time is the program's loss.
overhead_of() {
    local label=$1 conf=$2 pair plain traced low middle high
    local command=(taskset -c "$(($(nproc) - 1))" "${@:3}")
    for ((pair = 0; pair < ${PAIRS:-41}; pair++)); do
        rm -f "$work/t"
        ((pair % 2)) || plain=$(seconds_with "$conf" "${command[@]}")
        traced=$(seconds_with "$conf,trace:$work/t" "${command[@]}")
        ((pair % 2 == 0)) || plain=$(seconds_with "$conf" "${command[@]}")
        jq -n "100 * ($traced / $plain - 1)"
    done >"$work/percents"
    read -r low middle high < <(jq -rs 'sort | [.[length * (0.25, 0.5, 0.75) | floor]] | @tsv' \
        "$work/percents")
    printf '  %-24s %9.0f %+8.1f%% %+8.1f%% to %+.1f%%\n' "$label" \
        "$($prof report --json "$work/t" | jq '.events / .duration_us * 1e6')" "$middle" "$low" "$high"
    judge "under 2%" "$middle < 2"
}

bench_overhead() {
    echo "Run time with tracing, over run time without, in ${PAIRS:-41} pairs"
    printf '  %-24s %9s %9s %9s\n' "" events/s median quartiles
    overhead_of "requests, time" heap_limit:64M perf/bench/requests 4 200
    overhead_of "trees, time" "" perf/bench/binary_trees 16 64
}

# This schedule has by far the most events: a stall for every 2 KiB allocated.
bench_metered() {
    overhead_of "trees, proportional" schedule:proportional perf/bench/binary_trees 16 64
}

# The least of three.
seconds_of() {
    local start
    for _ in 1 2 3; do
        start=$(date +%s.%N)
        "$@" >/dev/null
        jq -n "$(date +%s.%N) - $start"
    done | jq -s min
}

bench_report() {
    echo "Reports on made-up traces"
    printf '  %9s %8s %8s %11s\n' events text page "page bytes"
    local events text page bytes fewer
    for events in 1000000 10000000; do
        perf/prof/synthesize $events >"$work/t"
        text=$(seconds_of $prof report "$work/t")
        page=$(seconds_of $prof report --html "$work/page" "$work/t")
        bytes=$(wc -c <"$work/page")
        printf '  %9d %7.2fs %7.2fs %11d\n' $events "$text" "$page" "$bytes"
        fewer=${fewer:-$text}
    done
    judge "ten million events in under ten seconds" "$text < 10 and $page < 10"
    judge "ten times the events, at most 13 times as long" "$text < 13 * $fewer"
    judge "the page is under 2 MB" "$bytes < 2e6"
    judge "it shows the one long pause" "$(grep -c '1 from 4.19 ms to 5.93 ms' "$work/page") == 1"
}

# plan_for LABEL COMMAND...: plans from one run, and measures a second run with the plan.
plan_for() {
    local label=$1 predicted heap conf measured nulls exited=0
    shift
    METRO_CONF=trace:$work/first "$@" &>"$work/log" || { cat "$work/log" && exit 1; }
    $prof plan --json --utilization 0.5 "$work/first" >"$work/plan"
    read -r predicted heap conf < <(jq -r '[.expected.cycle_us / 1000, .worst.heap_bytes / 1048576,
        .conf] | @tsv' "$work/plan")
    METRO_CONF=$conf,pressure:fail,trace:$work/second "$@" &>"$work/log" || exited=$?
    measured=$($prof plan --json --utilization 0.5 "$work/second" | jq '.model.measured_cycle_us / 1000')
    nulls=$($prof report --json "$work/second" | jq .failed_allocations)
    printf '  %-12s %7.1f ms %7.1f ms %+6.1f%% %6.0f MiB %6.0f MiB %5d\n' "$label" "$predicted" \
        "$measured" "$(jq -n "100 * ($predicted / $measured - 1)")" \
        "$(jq '.expected.live_bytes / 1048576' "$work/plan")" "$heap" "$nulls"
    judge "within 20%, and no NULL" "($predicted / $measured - 1 | fabs) <= 0.2 and $nulls + $exited == 0"
}

bench_plan() {
    echo "A plan for utilization 0.5, against a second run with it and pressure:fail"
    printf '  %-12s %10s %10s %7s %10s %10s %5s\n' "" predicted measured error live heap NULLs
    plan_for "paced table" perf/bench/utilization 40 100 4
    plan_for requests perf/bench/requests 10 1500
    plan_for trees perf/bench/binary_trees 18 128
    plan_for wordindex examples/wordindex --seconds 5 /usr/include/linux
}

[ $# -gt 0 ] || set -- overhead metered report plan
for name in "$@"; do
    case $name in
    overhead) bench_overhead ;;
    metered) bench_metered ;;
    report) bench_report ;;
    plan) bench_plan ;;
    *) echo "usage: bench.sh [overhead] [metered] [report] [plan]" >&2 && exit 2 ;;
    esac
done
exit $status

#!/usr/bin/env bash
# Runs the benchmarks that are named, or all, from the build folder. Fails if one misses a target.
# What is compared is run in turn, and nothing else should be running.
set -euo pipefail

here=$(dirname "${BASH_SOURCE[0]}")
bin=perf/bench
misses=0
line=
last_cpu=$(awk '/^Cpus_allowed_list/ { sub(/.*[^0-9]/, ""); print }' /proc/self/status)
one_core=(taskset -c "$last_cpu")

# run CONF COMMAND...: leaves the program's name=value pairs in $line.
run() {
    local conf=$1
    shift
    line=$(METRO_CONF=$conf "$@")
}

field() {
    tr ' ' '\n' <<<"$line" | sed -n "s/^$1=//p"
}

calculate() {
    awk "BEGIN { printf \"%.3f\", ($1) }"
}

median() {
    printf '%s\n' "$@" | sort -g | awk '{ v[NR] = $1 } END { print v[int((NR + 1) / 2)] }'
}

# target DESCRIPTION CONDITION
target() {
    if awk "BEGIN { exit !($2) }"; then
        echo "  met:    $1"
    else
        echo "  MISSED: $1 ($2)"
        misses=$((misses + 1))
    fi
}

bench_adversary() {
    echo "The fragmentation adversary, 64 MiB of each size, in heap_limit:128M"
    local schedule
    for schedule in time concurrent work proportional; do
        run "heap_limit:128M,schedule:$schedule" $bin/adversary 64 8 0
        echo "  $schedule, 8 sizes, thinned as it goes: $line"
        run "heap_limit:128M,schedule:$schedule" $bin/adversary 64 6 1
        echo "  $schedule, 6 sizes, each held whole:    $line"
        target "it finishes, within 2 MiB of the limit for the whole process" "$(field resident) < 130"
    done
}

bench_sleeper() {
    echo "Ten million pointers held by a sleeping thread: another's longest stall, us, in seven runs"
    local noise=() stalls=() cycles=0 conf=heap_limit:768M,prefault:true,schedule:concurrent
    for _ in 1 2 3 4 5 6 7; do
        run $conf $bin/sleeper 2 0
        noise+=("$(field longest)")
        run $conf $bin/sleeper 2 1
        stalls+=("$(field longest)")
        cycles=$((cycles + $(field cycles)))
    done
    echo "  no cycle:   median $(median "${noise[@]}") of ${noise[*]}"
    echo "  $cycles cycles: median $(median "${stalls[@]}") of ${stalls[*]}"
    target "the median is within the range of the noise" \
        "$cycles > 0 && $(median "${stalls[@]}") <= $(printf '%s\n' "${noise[@]}" | sort -g | tail -n 1)"
}

# Room for all that a run allocates, and a trigger that waits for it to fill.
never_collects=heap_limit:2G,prefault:true,schedule:work,work_traced:1G,work_allocated:1M

bench_utilization() {
    echo "One core, 200 MB live, 50 MB/s: utilization over 10 ms and 1 ms by the program's clock"
    local conf=heap_limit:800M,prefault:true goal quiet
    for goal in 0.5 0.7 0.85; do
        run $never_collects "${one_core[@]}" $bin/utilization 200 50 15
        [ "$(field cycles)" -eq 0 ]
        quiet=$(field p1)
        echo "  no cycle:    ${line%% cycles*}"
        run "$conf,utilization:$goal" "${one_core[@]}" $bin/utilization 200 50 15
        echo "  target $goal: ${line%% space*}"
        target "the first percentile is no more than 0.02 under $(calculate "$goal * $quiet")" \
            "$(field cycles) > 0 && $(field p1) >= $goal * $quiet - 0.02"
    done
}

bench_quanta() {
    echo "One core, no privileges, 30 MB live, 50 MB/s, target 0.7: utilization over ten quanta"
    local quantum_ms window_ms quiet
    for quantum_ms in 0.05 0.1 1 12.2; do
        window_ms=$(calculate "10 * $quantum_ms")
        run $never_collects "${one_core[@]}" $bin/utilization 30 50 4 "$window_ms"
        quiet=$(field p1)
        run "heap_limit:128M,prefault:true,quantum:${quantum_ms}ms" "${one_core[@]}" \
            $bin/utilization 30 50 4 "$window_ms"
        echo "  $quantum_ms ms: first percentile $(field p1), least $(field least); $quiet with no cycle"
        target "no more than 0.02 under $(calculate "0.7 * $quiet")" \
            "$(field cycles) > 0 && $(field p1) >= 0.7 * $quiet - 0.02"
    done
}

# The Metronome's settings: 10 ms for the program and 12.2 for the collector, in 2.5 times the live
# data. A fair scheduler gives no thread 55% of a busy core, so this needs real-time priority.
bench_metronome() {
    echo "The Metronome's settings: one core, 30 MB live, MMU over 22.2 ms"
    local heap=heap_limit:75000000,prefault:true
    local paper=quantum:12.2ms,window:22.2ms,utilization:0.45045,collector_priority:10
    run $never_collects "${one_core[@]}" $bin/utilization 30 100 8 22.2
    local quiet
    quiet=$(field p1)
    echo "  no cycle:     ${line%% cycles*}"
    run "$heap,$paper" "${one_core[@]}" $bin/utilization 30 100 8 22.2
    echo "  time:         $line"
    target "the first percentile is no more than 2% under $(calculate "0.45 * $quiet")" \
        "$(field p1) >= 0.98 * 0.45 * $quiet"
    target "at most 2.5 times the live data" "$(field space) <= 2.5 && $(field stalls) == 0"
    target "at most 4% copied" "$(field copied) <= 0.04"
    run "$heap,quantum:6ms,window:12ms,utilization:0.5,collector_priority:10" "${one_core[@]}" \
        $bin/utilization 30 100 8 12
    echo "  time, 6 ms:   $line"
    run "$heap,$paper" "${one_core[@]}" $bin/utilization 30 100 8 22.2 10
    echo "  time, bursts: $line"
    local timed
    timed=$(field p1)
    run "$heap,schedule:work" "${one_core[@]}" $bin/utilization 30 100 8 22.2 10
    echo "  work, bursts: $line"
    target "under bursts, work leaves less than time does" "$(field p1) < $timed"
}

bench_coprocessor() {
    echo "concurrent, on a second core: run time over that of a heap so large that no cycle runs"
    # The least heap holds the live blocks, and their tables.
    local least_mb=31 factor ratios quiet
    for factor in 1.5 2 2.5; do
        ratios=()
        for _ in 1 2 3; do
            run heap_limit:2G,prefault:true,schedule:concurrent $bin/requests 30 400
            quiet=$(field seconds)
            [ "$(field cycles)" -eq 0 ]
            run "heap_limit:$(calculate "$least_mb * $factor * 1e6"),prefault:true,schedule:concurrent" \
                $bin/requests 30 400
            ratios+=("$(calculate "$(field seconds) / $quiet")")
        done
        echo "  $factor times the least heap: median $(median "${ratios[@]}") of ${ratios[*]}; $line"
    done
}

bench_profiler() {
    bash "$here/../prof/bench.sh" || misses=$((misses + 1))
}

bench_shim() {
    bash "$here/shim/run.sh" || misses=$((misses + 1))
}

bench_live() {
    bash "$here/shim/live.sh" || misses=$((misses + 1))
}

bench_steps() {
    echo "The longest step, us"
    local live first
    for live in 20 200 2000; do
        run "" $bin/steps $live
        echo "  $live MB live: $line"
        first=${first:-$(field longest)}
    done
    target "a hundred times the heap makes it less than twice as long" "$(field longest) < 2 * $first"
}

mapfile -t comparisons < <(bash "$here/compare/run.sh" --list)

bench_compare() {
    compare "${comparisons[@]}" table
}

compare() {
    local status=0
    bash "$here/compare/run.sh" "$@" || status=$?
    [ "$status" -ne 2 ] || exit 2
    [ "$status" -eq 0 ] || misses=$((misses + 1))
}

[ $# -gt 0 ] ||
    set -- compare adversary sleeper utilization quanta metronome coprocessor steps profiler shim live
pieces=()
others=()
for name in "$@"; do
    if declare -F "bench_$name" >/dev/null; then
        others+=("$name")
    elif [[ " ${comparisons[*]} table " == *" ${name%%/*} "* ]]; then
        pieces+=("$name")
    else
        echo "no benchmark is called \"$name\"; there are:" \
            "$(compgen -A function bench_ | cut -c7- | xargs) ${comparisons[*]} table" >&2
        exit 2
    fi
done
[ ${#pieces[@]} -eq 0 ] || compare "${pieces[@]}"
for name in "${others[@]}"; do
    "bench_$name"
done
[ "$misses" -eq 0 ] || echo "A target was missed, or a benchmark failed"
[ "$misses" -eq 0 ]

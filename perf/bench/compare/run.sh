#!/usr/bin/env bash
# Compares Metro with its peers. Run it from the build folder, with nothing else running.
#
#   run.sh CASE[/CORES]...  runs these, keeps their results, and fails if one misses a target
#   run.sh table            writes the kept results into the docs, and judges them all
#   run.sh --list           names the cases
#
# ROUNDS is the number of runs of each, and MANAGERS picks among the peers. The tests set
# BENCH_OUT, BENCH_CASES, BENCH_TARGETS and BENCH_TOP.
set -euo pipefail
export LC_ALL=C

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
top=${BENCH_TOP:-$here/../../..}
out=${BENCH_OUT:-$PWD/bench}
cases=${BENCH_CASES:-$here/cases.txt}
targets=${BENCH_TARGETS:-$here/targets.txt}
rounds=${ROUNDS:-3}
read -ra cc <<<"${CC:-cc}"
unset METRO_CONF LD_PRELOAD MALLOC_CONF "${!GC_@}" "${!MIMALLOC_@}"
mkdir -p "$out/results"

fail() {
    echo "bench: $1" >&2
    exit "${2:-1}"
}

case_names() {
    awk '/^[^#]/ { print $1 }' "$cases"
}

# Sets name, kind, heap and command.
read_case() {
    local words
    IFS='|' read -r name kind heap words < <(
        awk -F ' *[|] *' -v name="$1" '$1 == name { print $1 "|" $2 "|" $3 "|" $4 }' "$cases"
    ) || fail "no case is called \"$1\"; there are: $(case_names | xargs)" 2
    read -ra command <<<"$words"
}

# The kinds:
#   speed    is timed on every manager, with the collectors in one size of heap
#   pauses   also reports its longest operation, beside the machine's noise
#   latency  is for its percentiles, beside the noise; Metro's heap is prefaulted
#   space    lets Boehm's heap grow, as malloc's does
#   scheme   is a program for the interpreter, which has no frees to give malloc
#   cost     runs on Metro alone, and prints its own ratios
#   scale    runs at one size and at ten times that
managers_of_case() {
    case $kind in
    cost | scale) echo metro ;;
    scheme) xargs -n 1 <<<"${MANAGERS:-metro boehm incremental}" | grep -E 'metro|boehm|incr' ;;
    pauses | latency) echo "${MANAGERS:-metro boehm incremental jemalloc mimalloc glibc} noise" ;;
    *) echo "${MANAGERS:-metro boehm incremental jemalloc mimalloc glibc}" ;;
    esac
}

program_for() {
    case $1 in
    metro) echo "$out/metro/${command[0]}" ;;
    boehm | incremental) echo "$out/boehm/${command[0]}" ;;
    jemalloc | mimalloc | glibc) echo "$out/malloc/${command[0]}" ;;
    noise) echo "$out/malloc/server" ;;
    *) fail "no manager is called \"$1\"" 2 ;;
    esac
}

build_case() {
    local manager programs=()
    [ "$kind" != scale ] || return 0
    for manager in $(managers_of_case); do
        programs+=("$(program_for "$manager")")
    done
    MAKEFLAGS='' make -s -f "$here/programs.mk" OUT="$out" "${programs[@]}" >&2
}

# The last $1 of the CPUs that we may use.
cpus_for() {
    taskset -cp $$ | awk -v wanted="$1" '{
        for (ranges = split($NF, range, ","); ranges > 0; ranges--) {
            last = split(range[ranges], ends, "-")
            for (cpu = ends[last]; cpu >= ends[1] + 0 && found < wanted; cpu--)
                list = list (found++ ? "," : "") cpu
        }
        print list
        exit found < wanted
    }' || fail "this needs $1 cores"
}

# Sets `settings` to the environment of manager $1 on $2 cores.
set_up() {
    local schedule=concurrent
    [ "$2" -gt 1 ] || schedule='time'
    case $1 in
    metro)
        settings=("METRO_CONF=heap_limit:${heap}M,schedule:$schedule")
        [[ $kind != latency && $kind != cost ]] || settings[0]+=,prefault:true
        ;;
    boehm | incremental)
        settings=("GC_INITIAL_HEAP_SIZE=${heap}M" "GC_MARKERS=$2" GC_USE_ENTIRE_HEAP=1)
        # With no room at all to grow, the incremental mode does not start.
        [ "$kind" = space ] || settings+=("GC_MAXIMUM_HEAP_SIZE=$((heap + 1))M")
        [ "$1" = boehm ] || settings+=(GC_ENABLE_INCREMENTAL=1)
        ;;
    jemalloc | mimalloc) settings=("LD_PRELOAD=lib$1.so") ;;
    *) settings=() ;;
    esac
}

field() {
    [[ " $2" =~ \ $1=([^ ]*) ]] && echo "${BASH_REMATCH[1]}"
}

measure_scale() {
    local small large
    small=$("perf/bench/${command[0]}" "${command[1]}") || return
    large=$("perf/bench/${command[0]}" $((10 * command[1]))) || return
    awk "BEGIN { print \"cycle=\" $(field total "$large") / $(field total "$small"),
                       \"step=\" $(field longest "$large") / $(field longest "$small") }"
}

measure_scheme() {
    /usr/bin/time -o "$out/used" -f '%e %U %S %M' "$@" \
        "$here/../../../examples/scheme-src/benchmarks/${command[1]}.scm" "${command[@]:2}" \
        >"$out/printed" || return
    awk -v check="$(cksum <"$out/printed" | tr ' ' /)" \
        '{ print "seconds=" $1, "cpu=" $2 + $3, "resident=" $4 / 1024, "check=" check }' "$out/used"
}

# measure MANAGER CORES CPUS: prints the program's name=value pairs.
measure() {
    local settings start
    set_up "$1" "$2"
    start=(taskset -c "$3" env "${settings[@]}" "$(program_for "$1")")
    case $1/$kind in
    */scale) measure_scale ;;
    */scheme) measure_scheme "${start[@]}" ;;
    noise/latency) "${start[@]}" 0 "${command[@]:2}" ;;
    noise/pauses) "${start[@]}" 0 "${NOISE_SECONDS:-1}" ;;
    *) "${start[@]}" "${command[@]:1}" ;;
    esac
}

# A peer that did not load, or a run with another answer, would make every ratio meaningless.
verify() {
    local manager=$1 line=$2 check
    [[ $manager != ??malloc || $(field malloc "$line") == "lib$manager"* ]] ||
        fail "$name: $manager did not load; malloc is in $(field malloc "$line")"
    [[ $manager != noise && $kind != cost && $kind != scale ]] || return 0
    check=$(field check "$line") || fail "$name: $manager gave no answer"
    [ "$check" = "${expected:=$check}" ] ||
        fail "$name: the outputs differ: $manager gave $check, not $expected"
}

# Results replace the kept ones only when they are whole.
run_case() {
    local cores=$1 round manager line expected='' file=$out/results/$name.$1 cpus
    cpus=$(cpus_for "$cores")
    for ((round = 1; round <= rounds; round++)); do
        printf '%s/%d, round %d of %d:' "$name" "$cores" "$round" "$rounds" >&2
        for manager in $(managers_of_case); do
            # It is several times slower than the rest, and no target depends on it.
            [[ $manager != incremental || $round -eq 1 ]] || continue
            printf ' %s' "$manager" >&2
            line=$(measure "$manager" "$cores" "$cpus") || fail "$name failed on $manager"
            verify "$manager" "$line"
            echo "case=$name cores=$cores manager=$manager $line"
        done
        echo >&2
    done >"$out/unfinished"
    mv "$out/unfinished" "$file"
    results+=("$file")
}

core_counts() {
    [[ $kind == cost || $kind == scale ]] && echo 2 || echo 2 1
}

# report PROGRAM [AWK_OPTION...]
report() {
    awk -f "$here/results.awk" -f "$here/$1.awk" "${@:2}" \
        part=cases "$cases" part=targets "$targets" part=results "${results[@]}"
}

# splice FILE NAME: the standard input replaces what is between the file's two NAME comments.
splice() {
    cat >"$out/text"
    awk -v text="$out/text" -v name="$2" '
        $0 == "<!-- end " name " -->" { ended = inside; inside = 0 }
        !inside
        $0 == "<!-- " name " -->" { inside = 1; while ((getline line <text) > 0) print line }
        END { exit !ended }' "$1" >"$out/page" || fail "$1 has no place for the $2"
    cat "$out/page" >"$1"
}

describe_machine() {
    echo "Medians of $(grep -c manager=metro "${results[0]}") runs, on" \
        "$(sed -n '/^model name/ { s/.*: //p; q }' /proc/cpuinfo)," \
        "Linux $(uname -r | cut -d. -f1,2), $("${cc[@]}" --version | sed 's/ (.*)//; q')."
    echo
}

write_docs() {
    local each cores
    results=()
    for each in $(case_names); do
        read_case "$each"
        for cores in $(core_counts); do
            results+=("$out/results/$name.$cores")
            [ -f "${results[-1]}" ] || fail "the table needs $name/$cores, which has not been run"
        done
    done
    { describe_machine && report tables -v write=figures; } | splice "$top/docs/benchmarks.md" figures
    report tables -v write=targets | splice "$top/docs/benchmarks.md" targets
    report tables -v write=headlines | splice "$top/README.md" figures
    report plot >"$top/docs/latency.svg"
    echo "Wrote docs/benchmarks.md, docs/latency.svg and README.md" >&2
}

[ $# -gt 0 ] || fail "name a case: $(case_names | xargs)" 2
[ "$1" != --list ] || { case_names && exit; }
[[ $rounds =~ ^[1-9][0-9]*$ ]] || fail "ROUNDS must be a number from 1 up" 2
for piece in "$@"; do
    [ "$piece" != table ] || continue
    read_case "${piece%%/*}"
    [[ $piece != */* || " $(core_counts) " == *" ${piece#*/} "* ]] ||
        fail "$name runs on these numbers of cores: $(core_counts)" 2
    build_case
done
results=()
for piece in "$@"; do
    [ "$piece" != table ] || continue
    read_case "${piece%%/*}"
    for cores in $(core_counts); do
        [[ $piece == */* && $piece != */$cores ]] || run_case "$cores"
    done
done
[[ " $* " != *" table "* ]] || write_docs
report summary

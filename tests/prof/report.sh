#!/usr/bin/env bash
# metro-prof report and export. perf/prof/synthesize.c says what is in made.trace.
# shellcheck source=prof/common.sh
. "${srcdir:?}/tests/prof/common.sh"

sample=$srcdir/tests/prof/sample-v1.trace
synthesize 50000 >made.trace

figures_are_right() {
    metro-prof report --json made.trace >out
    holds '.version == 1 and .complete and .cycles == 200 and .duration_us == 4000000' \
        '.pause_max_us == 5100 and .utilization_min == 0 and .breaches == 1 and .shared_core' \
        '.collector | .count == 10000 and .p50_us == 100 and .max_us == 100' \
        '.mmu[] | select(.window_us == 1000) | .collector == 0.7' \
        '.threads[] | select(.name == "worker") | .lost_us == 1100000' \
        '.worst_moments[0] | .cause == "no_memory" and .thread == 101 and .at_us == 2000000' \
        '.deadlines == [{name: "frame", count: 1, missed: 1, caused_by_metro: 1, worsened_by_metro: 0}]' \
        '.phases_us.mark == 960000 and .space.live_max_bytes == 20971520'
}

text_explains() {
    metro-prof report - <made.trace | tr -s '\n ' ' ' >out
    grep 'assister .101. lost 5.1 ms: waiting for memory, at 2.002. s, cycle 101' out
    grep -F 'Metro caused it: it took 5.1 ms (waiting for memory)' out
    grep -F 'shared a core with a program thread in 10000 of 10000 quanta' out
    grep -F 'Raise heap_limit, or lower utilization' out
}

reads_version_1() {
    metro-prof report --json "$sample" >out
    holds '.name == "subject" and .complete and .events == 86 and .cycles == 5' \
        '.pause_max_us == 121.428 and .collector.count == 22 and .options.heap_limit == 4194304' \
        '.space | .live_max_bytes == 1114856 and .fragmentation_bytes.external == 48128' \
        '.worst_moments[0].context | endswith("cycle 1, mark phase, after \"subject\"")' \
        '.deadlines | map(.missed) == [1, 0]' '.advice[0] | contains("metro_collect_start")'
}

limits_decide_the_status() {
    ends_with 0 "" metro-prof report --max-pause 5.1ms --min-utilization '72.5% @ 2 s' made.trace
    ends_with 1 "longest pause is 5100" metro-prof report --json --max-pause 5099us made.trace
    holds '.cycles == 200'
    ends_with 1 "least is 0.7250" metro-prof report --min-utilization 0.1@100ms \
        --min-utilization 0.726@2s made.trace
    ends_with 2 "lasts only 4 s" metro-prof report --min-utilization 0.5@5s made.trace
    ends_with 2 "with its unit" metro-prof report --max-pause 5 made.trace
    ends_with 2 "needs a window" metro-prof report --min-utilization 0.5 made.trace
    ends_with 2 "a share from" metro-prof report --min-utilization 0,5@1ms made.trace
}

drops_are_shown() {
    { cat made.trace && printf '\3\3\0\0\0\0\0\0\0\312\232\73\0\0\0\0\52\0\0\0\0\0\0\0'; } >dropped
    ends_with 2 "42 events were dropped" metro-prof report --max-pause 1s dropped
    grep -F "42 dropped" out
}

cut_short() {
    head -c 100001 made.trace >short
    ends_with 0 "cut short" metro-prof report --json short
    holds '(.complete | not) and .cycles == 10'
    ends_with 2 "cannot check the limits" metro-prof report --max-pause 1s short
    ends_with 0 "cut short" metro-prof export short
    holds '.traceEvents | length > 2000'
    head -c 16 made.trace >short
    ends_with 0 "cut short" metro-prof report --html page short
    lacks -wi -e nan -e inf page
}

wrong_files() {
    : >empty
    printf '\211METRO\r\n\2\0\0\0\0\0\0\0' >newer
    local command
    for command in report export "plan --heap=1G"; do
        # shellcheck disable=SC2086
        set -- metro-prof $command
        ends_with 2 "is not a Metro trace" "$@" "$srcdir/configure.ac"
        ends_with 2 "is not a Metro trace" "$@" /dev/zero
        ends_with 2 "is empty" "$@" empty
        ends_with 2 "newer format, version 2" "$@" newer
        ends_with 2 "No such file" "$@" absent
        ends_with 2 "Is a directory" "$@" .
        [ ! -s out ]
    done
}

misuse() {
    ends_with 2 'no command "reprot"' metro-prof reprot
    ends_with 2 'no option "--jsno"' metro-prof report --jsno made.trace
    ends_with 2 "needs a value" metro-prof report made.trace --html
    ends_with 2 "--html OUT FILE" metro-prof report --html made.trace
    ends_with 2 "is a trace, and is not written over" metro-prof report --html made.trace "$sample"
    ends_with 2 "two with --html" metro-prof report made.trace made.trace
    ends_with 2 "No space left" metro-prof report --html /dev/full made.trace
    ends_with 2 "No space left" sh -c 'metro-prof export made.trace >/dev/full'
    synthesize 50000 | cmp - made.trace
}

page_is_whole() {
    metro-prof report --html page made.trace
    [ "$(grep -c '<svg' page)" -eq 6 ]
    grep -F '1 from 4.19 ms to 5.93 ms' page
    grep -F 'worst: 0.0%' page
    lacks -E '<script|src=|href=|url\(' page
    metro-prof report --html page made.trace "$sample"
    [ "$(grep -c '<svg' page)" -eq 12 ]
    grep -F 'made.trace (A) against sample-v1.trace (B)' page
}

names_stay_text() {
    METRO_CONF=trace:'<u>' subject 1 $'<b>&"\'\e[2J\xff\\%n'
    metro-prof report --html page '<u>' '<u>'
    grep -F '&#60;b&#62;&#38;&#34;&#39;?[2J?\%n' page
    lacks -e '<b>' -e '<u>' page
    metro-prof report '<u>' >out
    lacks $'\e' out
    local name='"<b>&\"\u0027?[2J?\\%n"'
    metro-prof report --json '<u>' >out
    holds "any(.threads[]; .name == $name) and .deadlines[0].name == $name"
    metro-prof export '<u>' >out
    holds "[.traceEvents[] | select(.name == $name) | .ph] == [\"i\", \"b\", \"e\"]"
}

exports() {
    metro-prof export -o out made.trace
    holds '[.traceEvents[] | select(.name == "quantum")] | length == 10000 and
           (.[1] | .ph == "X" and .ts == 1000450 and .dur == 100 and .tid == 102 and .pid == 100)' \
        'any(.traceEvents[]; .ph == "M" and .tid == 101 and .args.name == "assister")'
}

noise() {
    metro-prof noise --duration 50ms --json >out
    holds '.duration_us == 50000 and [.mmu[].window_us] == [100, 1000, 10000]' \
        '.mmu[2].program <= 1 - ([.pause_max_us, 10000] | min) / 10000 + 1e-9'
    metro-prof noise --duration 1ms | grep -F "spun for 1 ms"
}

manual_has_every_flag() {
    local command flag
    for command in run report export plan noise; do
        metro-prof --help | grep "^  $command "
        metro-prof $command --help | grep -o -- '--[a-z][a-z-]*' >flags
        while read -r flag; do
            sed 's/\\-/-/g' "$srcdir/perf/prof/metro-prof.1" | grep -F -- "$flag"
        done <flags
    done
}

tap_case "the JSON has the known figures" figures_are_right
tap_case "the text names the cause, and what to change" text_explains
tap_case "a stored trace of version 1 is read" reads_version_1
tap_case "limits decide the exit status" limits_decide_the_status
tap_case "dropped events are shown, and pass no limit" drops_are_shown
tap_case "a trace that is cut short gets a warning" cut_short
tap_case "a wrong or newer file gets a message" wrong_files
tap_case "misuse gets a message, and loses nothing" misuse
tap_case "the page stands alone, keeps the worst point, and compares" page_is_whole
tap_case "names stay text" names_stay_text
tap_case "export gives Chrome trace events" exports
tap_case "noise reports its gaps" noise
tap_case "the manual has every flag" manual_has_every_flag
tap_end

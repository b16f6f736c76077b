#!/usr/bin/env bash
# metro-prof run, and the trace option.
# shellcheck disable=SC2016
# shellcheck source=prof/common.sh
. "${srcdir:?}/tests/prof/common.sh"

summarizes() {
    METRO_CONF='heap_limit:8M,' ends_with 0 "heap_limit 8 MiB" metro-prof run -- subject 16
    [ "$(cat out)" = "done" ]
    grep -F '"subject": 1 of 1 missed' err
    grep -F '"met": all 1 met' err
    metro-prof report --json metro.trace >out
    holds '.cycles > 1 and .pause_max_us > 0 and .complete and .space.live_max_bytes > 1e6'
}

odd_names() {
    mkdir $'a, b;%p[x]\xc3\xa9'
    cd a,* || return
    ends_with 0 "Trace: " metro-prof run -o ' "100%*,.t ' sh -c 'cd / && exec subject 1'
    [ -s ' "100%*,.t ' ]
}

several_processes() {
    ends_with 0 "" metro-prof run -o 'each-%p' sh -c 'subject 1 && subject 1'
    [ "$(grep -c '^Trace: .*/each-[0-9]*$' err)" -eq 2 ]
    ends_with 0 "wrote no trace" metro-prof run -o 'each-%p' true
}

passes_the_status() {
    ends_with 42 "wrote no trace" metro-prof run -o none sh -c 'exit 42'
    ends_with 127 "cannot run absent-program" metro-prof run absent-program
    ends_with 126 "Permission denied" metro-prof run /dev/null
    ends_with $((128 + $(kill -l USR2))) "" metro-prof run sh -c 'kill -USR2 $$'
    ends_with 2 "needs a program" metro-prof run -o t
    ends_with 2 "cannot write absent/t" metro-prof run -o absent/t true
    [ "$(echo 'a  b' | metro-prof run sh -c 'cat && echo "$1"' sh '-o $x')" = $'a  b\n-o $x' ]
}

passes_signals() {
    local signal status
    mkfifo ready never
    for signal in TERM USR1 HUP; do
        env --default-signal metro-prof run bash -c \
            'trap "exit 9" $0; echo >ready; while :; do read -rt 1 <>never; done' $signal &
        read -r <ready
        kill -$signal $!
        status=0
        wait $! || status=$?
        [ $status -eq 9 ]
    done
}

# Signals 1 to 28: some higher ones are the C library's own.
leaves_signals_as_they_were() {
    local show=(awk '/^Sig[BI]/ { print $1, substr($2, 10) }' /proc/self/status)
    trap '' HUP
    diff <("${show[@]}") <(metro-prof run "${show[@]}")
}

trace_option() {
    METRO_CONF=$' TRACE = "with space.t"\r' subject 1
    [ -s "with space.t" ]
    METRO_CONF=trace:unused,trace:none subject 1
    [ ! -e unused ]
    [ ! -e none ]
    METRO_CONF=trace:true ends_with 3 "trace must be a file's path" subject 1
    METRO_CONF=trace ends_with 3 "trace must be a file's path" subject 1
    METRO_CONF=trace:a%d ends_with 3 "write %p for the process id" subject 1
    METRO_CONF=trace:absent/t ends_with 3 'cannot open "absent/t": No such file' subject 1
}

probes() {
    local library=$OLDPWD/libmetro/.libs/libmetro.so
    grep -q HAVE_SYS_SDT_H=1 "$OLDPWD/Makefile" || tap_skip "there is no sys/sdt.h"
    [ -e "$library" ] || tap_skip "libmetro.so is not built"
    [ "$(readelf -n "$library" | awk '$1 == "Name:" { print $2 }' | sort -u | xargs)" = \
        "cycle deadline mark phase quantum stall" ]
}

tap_case "run keeps METRO_CONF and the output, and prints a summary" summarizes
tap_case "any name will do for the trace and its folder" odd_names
tap_case "%p gives each process a trace, and old ones are left out" several_processes
tap_case "the exit status, the input and the arguments pass through" passes_the_status
tap_case "signals pass through" passes_signals
tap_case "the program's signal mask and dispositions are the caller's" leaves_signals_as_they_were
tap_case "the trace option is read as people type it" trace_option
tap_case "the library has its probes" probes
tap_end
